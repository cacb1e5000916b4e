"""A simulated TDA9962. It shares no constant with the tables, so no mistake agrees with itself."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ccd_instruments.sim import (
    GND,
    BinaryDac,
    Branch,
    Capacitor,
    ClampLoop,
    DataOutputs,
    FrontEndChip,
    Numbers,
    Parameter,
    Pixels,
    Rating,
    SerialPort,
    Vector,
    converter_parameters,
    diode,
    junction,
    leakage,
    load,
    protection,
)

DATA = tuple(f"D{bit}" for bit in range(12))
PULSED = ("SHP", "SHD", "CLK")
LOGIC = (
    "SDATA",
    "SCLK",
    "SEN",
    "VSYNC",
    "OE",
    "STDBY",
    "BLK",
    "CLPOB",
    "SHP",
    "SHD",
    "CLK",
    "CLPDM",
)
GAIN, OFD, CLAMP, POLARITY, GAIN_RANGE = range(5)
LEAKAGE_VOLTS = 5.5
# The input current that Table 6 allows. That of IN is given at 1.5 V, and is scaled from there.
LEAKAGE_AMPS = {
    **dict.fromkeys(LOGIC, (-2e-6, 2e-6)),
    **dict.fromkeys(("SHP", "SHD", "CLK"), (-3e-6, 3e-6)),
    "IN": (-6e-6, 11e-6),
}
# Assumed: how much the black clamp can take off, referred to IN.
BLACK_CLAMP_VOLTS = 0.25
window = Parameter.window


class Model(FrontEndChip):
    PINS: ClassVar = {
        GND: (2, 3, 5, 6, 13, 22, 24, 37, 40),
        "VCCA": (1, 7, 14, 15, 16, 41),
        "VCCD": (21,),
        "VCCO": (23, 38),
        **{pin: (n,) for n, pin in enumerate(("CPCDS1", "CPCDS2", "DCLPC", "OFDOUT", "TEST"), 8)},
        **{pin: (n,) for n, pin in zip((17, 18, 19, 20, 39, *range(42, 49)), LOGIC, strict=True)},
        **{pin: (n,) for n, pin in enumerate(DATA, 25)},
        "IN": (4,),
    }
    INPUTS = LOGIC
    DATA = DATA
    OUTPUT_FARADS = 10e-12
    KELVINS_PER_WATT = 76
    PARAMETERS: ClassVar = {
        "diode_volts": window(0.45, 0.62, 0.8, "V", "drop of the protection diodes"),
        "input_farads": window(1e-12, 1.5e-12, 2e-12, "F", "input capacitance", PULSED),
        "icca": window(35e-3, 41e-3, 47e-3, "A", "analog supply current, cold"),
        "iccd": window(1.6e-3, 2e-3, 2.4e-3, "A", "digital supply current at 30 MHz"),
        "icco": window(0.02e-3, 0.05e-3, 0.08e-3, "A", "output supply current with steady outputs"),
        "standby_amps": window(1.1e-3, 1.5e-3, 1.9e-3, "A", "ICCA and ICCD in standby"),
        "supply_tempco": window(0, 2e-3, 3.3e-3, "1/K", "rise of ICCA as the chip warms"),
        **{
            f"input_leakage.{pin}": window(
                least, 0, most, "A", f"into {pin} at 5.5 V; if negative, out of it at 0 V"
            )
            for pin, (least, most) in LEAKAGE_AMPS.items()
        },
        "input_low": window(0.8, 1.2, 1.4, "V", "highest input that reads LOW"),
        "input_high": window(1.4, 1.6, 2.0, "V", "lowest input that reads HIGH"),
        "bus_hz": window(10e6, 20e6, 30e6, "Hz", "fastest serial clock"),
        **BinaryDac.parameters("ofd", "OFDOUT", 8, zero=4e-3, span=1.0, ohms=2000),
        "ofd_span": window(0.93, 1.0, 1.07, "V", "OFDOUT from code 0 to the last"),
        "ofd_ohms": window(1600, 2000, 2400, "Ω", "output resistance of OFDOUT"),
        "regulator_volts": window(1.5, 2.0, 2.4, "V", "level at DCLPC; the datasheet gives none"),
        "high_ohms": window(40, 130, 500, "Ω", "resistance of an output that is HIGH", DATA),
        "low_ohms": window(40, 100, 500, "Ω", "resistance of an output that is LOW", DATA),
        "output_leakage": window(
            -20e-6, 0, 20e-6, "A", "into a 3-state output; if negative, out of it", DATA
        ),
        **converter_parameters(
            DATA,
            dnl=(0.2, 0.5, 0.9),
            inl=(-4, 1.5, 4),
            noise=(0.9, 1.22, 1.5),
            fastest_hz=(30e6, 38e6, 46e6),
            hold=(5e-9, 7.5e-9, 9e-9),
            delay=(9e-9, 12e-9, 15e-9),
        ),
        "full_scale": window(0.76, 0.8, 0.84, "V", "video that spans the ADC at gain code 0"),
        "gain_step": window(0.084, 0.094, 0.116, "dB", "gain for each code"),
        "gain_bit_error": Parameter(0, 0.0005, "dB", "error of a bit's gain", tuple("01234567")),
        "input_noise": window(100e-6, 124e-6, 150e-6, "V", "RMS noise at IN"),
        "input_limit": window(0.8, 0.98, 1.16, "V", "largest video; less by as much below 3 V"),
        "sampling_lag": window(1.4e-9, 2e-9, 2.619e-9, "s", "time constant of the sampling"),
        "offset_range": window(0.2, 0.28, 0.36, "V", "largest black offset that costs no video"),
        "slowest_hz": window(0.2e6, 0.6e6, 1e6, "Hz", "pixel rate that cancels 100 mV of offset"),
        "clamp_siemens": window(11e-3, 15e-3, 19e-3, "S", "strength of the clamps"),
        "pga_offset": window(-150, 0, 150, "LSB", "offset after the PGA, for the clamp to cancel"),
        "clamp_offset": window(-4, 0, 4, "LSB", "black level minus the clamp code"),
        "clamp_bit_error": Parameter(0, 0.04, "LSB", "error of a clamp bit", tuple("0123456")),
        "clamp_residue": window(-8, 2.5, 8, "LSB", "that error at gain code 255, in 15 pixels"),
        "blank_feedthrough": window(0, 0.5, 2, "LSB/V", "video that passes while blanked"),
    }
    FAULTS: ClassVar = {
        **FrontEndChip.FAULTS,
        **SerialPort.FAULTS,
        **DataOutputs.FAULTS,
        "latch_up": "once powered, the chip shorts VCCA",
        "no_standby": "STDBY has no effect",
        "loads_at_once:REGISTER": "a register does not wait for VSYNC",
    }
    DEFECTS = (
        "bit_stuck_low:1:3",
        "open:D4",
        "stuck_low:D9",
        "no_standby",
        "bridge:D0:D1",
        "latch_up",
        "bit_stuck_low:0:4",
        "slow_output:D6",
    )
    RATINGS = (
        Rating(("VCCA", "VCCD", "VCCO"), GND, -0.3, 4.5),
        Rating(("VCCA",), "VCCD", -0.5, 0.5),
        Rating(("VCCA", "VCCD"), "VCCO", -0.5, 1.2),
        Rating((*LOGIC, "IN"), GND, -0.3, 6.5),
        Rating(DATA, GND, most_amps=10e-3),
    )

    def start(self) -> None:
        self.port = SerialPort(self, address_bits=4, data_bits=12, clocks_after=1)
        self.ofd = BinaryDac(self, "ofd", 8)
        self.outputs = DataOutputs(self, DATA, "VCCO")
        # Between pulses each capacitor leaks, and that is what a short pulse leaves uncancelled.
        siemens = self.value("clamp_siemens")
        residue = (self.value("clamp_residue") - self.value("clamp_offset")) / self._lsb_per_volt(
            255
        )
        leak_amps = residue * siemens * 15 / 1024
        self.input_clamp = ClampLoop(self, "CPCDS1", siemens, leak_amps=leak_amps)
        self.black_clamp = ClampLoop(self, "CPCDS2", siemens, most_volts=BLACK_CLAMP_VOLTS)
        self.on_power()

    def has_power(self) -> bool:
        return min(self.volts("VCCA"), self.volts("VCCD")) > 1.8

    def thresholds(self) -> tuple[float, float]:
        low, high = self.value("input_low"), self.value("input_high")
        return min(low, high), high

    def on_power(self) -> None:
        # The datasheet promises no power-on values, but for the gain range.
        self.registers = [self.port.as_stored(n, self.chance.getrandbits(12)) for n in range(4)]
        self.registers.append(self.port.as_stored(GAIN_RANGE, 0))
        self.pending = list(self.registers)

    def on_edge(self, pin: str, high: bool) -> None:
        if word := self.port.edge(pin, high, self.value("bus_hz")):
            address, data = word
            if address > GAIN_RANGE:
                self.breach(f"test mode {address} was selected")
            else:
                self.pending[address] = data
                if (str(address),) in self.planted("loads_at_once"):
                    self.registers[address] = data
        if pin == "VSYNC" and high != self._polarity(8):
            self.registers = list(self.pending)

    def signal_chain(self, pixels: Pixels, pixel: Numbers) -> dict[str, Vector]:
        if self._standby:
            return {}
        lsb_per_volt, black = self._lsb_per_volt(), self._black_lsb()
        signal = self._clamped_video(pixels, pixel)
        offset = (self.value("pga_offset") - black) / lsb_per_volt
        clamping = self.active(pixels, "CLPOB", self._polarity(1), pixel)
        signal = self.black_clamp.cancel(signal + offset, clamping)
        blanked = self.active(pixels, "BLK", self._polarity(3), pixel)
        gain = np.where(blanked, self.value("blank_feedthrough"), lsb_per_volt)
        return {self.ADC: black + signal * gain}

    def outputs_enabled(self) -> bool:
        return self.level["OE"] != self._polarity(6)

    def clock_rising(self) -> bool:
        return self._polarity(5)

    def noise_lsb(self) -> float:
        return math.hypot(self.value("adc_noise"), self.value("input_noise") * self._lsb_per_volt())

    def output_seconds(self, pin: str) -> tuple[float, float]:
        hold, delay = super().output_seconds(pin)
        return hold, delay + float(np.interp(self.volts("VCCO"), (2.2, 2.5, 3.6), (1e-9, 0, -2e-9)))

    def structure(self) -> Iterator[Branch | Capacitor]:
        diode_volts = self.value("diode_volts")
        yield from protection([pin for pin in self.PINS if pin not in PULSED], diode_volts)
        for pin in PULSED:
            yield from junction(GND, pin, diode_volts)
            yield Capacitor(pin, GND, self.value("input_farads", pin))
        for pin in DATA:
            yield from junction(pin, "VCCO", self.value("diode_volts"))
            yield leakage(pin, self.value("output_leakage", pin), "VCCO", 2.5, 2.0)
        for pin in (*LOGIC, "IN"):
            yield leakage(pin, self.value("input_leakage", pin), "VCCD", LEAKAGE_VOLTS, 3.0)

    def behaviour(self) -> Iterator[Branch]:
        if self._standby:
            analog, digital = (share * self.value("standby_amps") for share in (0.9, 0.1))
        else:
            clocked = (
                self.pixels.hz / 30e6 if self.pixels and "CLK" in self.pixels.pulses_high else 0
            )
            analog, digital = self.value("icca"), self.value("iccd") * (0.2 + 0.8 * clocked)
        analog *= 1 + self.value("supply_tempco") * self.kelvins_warmer
        yield load("VCCA", GND, analog, 2.0)
        yield load("VCCD", GND, digital, 2.0)
        yield load("VCCO", GND, self.value("icco"), 2.0)
        if not self.powered:
            return
        yield from self.planted_leaks()
        if self.planted("latch_up"):
            yield diode("VCCA", GND, 1.9, 0.5)
        yield Branch("OFDOUT", GND, self.ofd.ohms, self.ofd.volts(self.registers[OFD]))
        yield Branch("DCLPC", GND, 100.0, self.value("regulator_volts"), -1e-3, 1e-3)
        if self.outputs_enabled():
            yield from self.data_branches(self.outputs)

    def _clamped_video(self, pixels: Pixels, pixel: Numbers) -> Vector:
        holds, lag_s = (("IN", "SHP"), ("IN", "SHD")), self.value("sampling_lag")
        sampled = self.double_sampled(pixels, pixel, *holds, self._polarity(4), lag_s)
        clamping = self.active(pixels, "CLPDM", self._polarity(0), pixel)
        # During its pulse the input clamp holds the input, so that nothing else passes.
        video = self.input_clamp.cancel(sampled, clamping) * ~clamping
        # The hold capacitors droop between pixels, so less can be cancelled at a low rate.
        reach = min(self.value("offset_range"), 0.1 * pixels.hz / self.value("slowest_hz"))
        largest = self.value("input_limit") - max(3.0 - self.volts("VCCA"), 0)
        return np.minimum(self.within_headroom(video, self.input_clamp.volts, reach), largest)

    def _lsb_per_volt(self, code: int | None = None) -> float:
        code = self.registers[GAIN] if code is None else code
        decibels = sum(
            2**bit * self.value("gain_step") + self.value("gain_bit_error", bit)
            for bit in range(8)
            if code >> bit & 1
        )
        return 4095 / self.value("full_scale") * math.pow(10, decibels / 20)

    def _black_lsb(self) -> float:
        bits = (bit for bit in range(7) if self.registers[CLAMP] >> bit & 1)
        weights = (math.pow(2, bit) + self.value("clamp_bit_error", bit) for bit in bits)
        return self.value("clamp_offset") + sum(weights)

    @property
    def _standby(self) -> bool:
        asked = self.level["STDBY"] == self._polarity(7)
        return self.powered and asked and not self.planted("no_standby")

    def _polarity(self, bit: int) -> bool:
        return bool(self.registers[POLARITY] >> bit & 1)
