"""A simulated SAMPLE, for --sim. A real bench does not need this file."""

from collections.abc import Iterator
from typing import ClassVar

from ccd_instruments.sim import GND, Branch, Chip, Parameter, Rating, SpiPort, load

SIGNALS = ("OUT", "CS", "SCLK", "SDI", "SDO")
CHIP_ID = 0x5A
BITS = 8


class Model(Chip):
    PINS: ClassVar = {"VDD": (1,), GND: (2,), **{pin: (n,) for n, pin in enumerate(SIGNALS, 3)}}
    INPUTS = ("CS", "SCLK", "SDI")
    PARAMETERS: ClassVar = {
        # Good chips lie anywhere from the least, through the typical, to the most.
        "supply_amps": Parameter.window(0.5e-3, 1e-3, 1.5e-3, "A", "supply current"),
        # Or they scatter around a typical value, with a standard deviation.
        "zero_volts": Parameter(4e-3, 1e-3, "V", "OUT at code 0"),
        "span_volts": Parameter(2.0, 0.01, "V", "OUT from code 0 to full scale"),
    }
    FAULTS: ClassVar = SpiPort.FAULTS
    DEFECTS = ("bit_stuck_low:1:7", "open:OUT")
    RATINGS = (Rating(("VDD",), GND, -0.3, 4.0), Rating(SIGNALS, "VDD", most_volts=0.3))

    def start(self) -> None:
        self.code = 0
        pins = ("CS", "SCLK", "SDI", "SDO", "VDD")
        self.port = SpiPort(self, pins, self.read, self.write, data_bits=8)

    def has_power(self) -> bool:
        return self.volts("VDD") > 2.0

    def on_power(self) -> None:
        self.code = 0

    def on_edge(self, pin: str, high: bool) -> None:
        self.port.edge(pin, high, fastest_hz=20e6)

    def read(self, address: int) -> int:
        return {0: CHIP_ID, 1: self.code}.get(address, 0)

    def write(self, address: int, data: int) -> None:
        if address == 1:
            self.code = data % 2**BITS

    def behaviour(self) -> Iterator[Branch]:
        yield load("VDD", GND, self.value("supply_amps"), knee_volts=2.0)
        if self.powered:
            fraction = self.code / (2**BITS - 1)
            volts = self.value("zero_volts") + self.value("span_volts") * fraction
            yield Branch("OUT", GND, ohms=100.0, volts=volts)
            yield from self.port.drive()
