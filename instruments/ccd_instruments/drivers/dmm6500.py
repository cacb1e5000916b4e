"""The Keithley DMM6500 multimeter."""

from typing import ClassVar

from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.drivers.keithley import Keithley


class KeithleyDMM6500(Dmm, Keithley):
    models = ("MODEL DMM6500",)
    accuracy: ClassVar = {
        0.1: (30e-6, 35e-6),
        1.0: (25e-6, 6e-6),
        10.0: (25e-6, 5e-6),
        100.0: (40e-6, 6e-6),
    }
    resolution: ClassVar = {0.02: 100e-6, 0.2: 10e-6, 1.0: 3e-6, 5.0: 1e-6}

    def reset(self) -> None:
        self.forget_settings()
        self.exchange("*RST", 'SENS:FUNC "VOLT:DC"', "SENS:VOLT:INP AUTO", "SENS:VOLT:AZER OFF")

    def select(self, range_volts: float, line_cycles: float) -> None:
        changed = self.stage("SENS:VOLT:RANG", range_volts)
        if self.stage("SENS:VOLT:NPLC", line_cycles) or changed:
            self.queue("SENS:AZER:ONCE")

    def read_volts(self, range_volts: float, line_cycles: float) -> str:
        self.select(range_volts, line_cycles)
        return self.exchange("READ?", busy_seconds=line_cycles / 15)[0]
