"""A simulated Keithley DMM6500, for DC volts."""

from typing import ClassVar

from ccd_instruments.sim.instruments.base import Work
from ccd_instruments.sim.instruments.dmm import VOLTS, SimulatedDmm
from ccd_instruments.sim.instruments.keithley import SimulatedKeithley
from ccd_instruments.sim.scpi_syntax import Request


class SimulatedDMM6500(SimulatedKeithley, SimulatedDmm):
    identity = "KEITHLEY INSTRUMENTS,MODEL DMM6500,{},1.7.12b"
    function = "VOLT:DC"
    accuracy: ClassVar = {
        0.1: (0.0030, 0.0035),
        1.0: (0.0025, 0.0006),
        10.0: (0.0025, 0.0005),
        100.0: (0.0040, 0.0006),
        1000.0: (0.0040, 0.0006),
    }

    def define(self) -> None:
        super().define()
        self.setting(f"{VOLTS}:NPLCycles", "nplc", 1.0, lambda r: r.number(0.0005, 12, 1))
        self.setting(f"{VOLTS}:AZERo[:STATe]", "autozero", True, Request.boolean)
        self.setting(f"{VOLTS}:INPutimpedance", "input", "MOHM10", _parse_input)
        self.setting("FORMat[:DATA]", "format", "ASC", lambda r: r.choice("ASCii"))
        self.on("[SENSe:]AZERo:ONCE", self._zero_once)

    @property
    def high_impedance(self) -> bool:
        return bool(self.settings["input"] == "AUTO")

    def _zero_once(self, _: Request) -> Work:
        yield 2 * self.settings["nplc"] * self.line_cycle_s
        return None


def _parse_input(request: Request) -> str:
    return request.choice("AUTO", "MOHM10")
