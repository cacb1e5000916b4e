"""The Rohde & Schwarz or Hameg HMP4040 and HMP4030 supplies."""

from collections.abc import Sequence
from typing import ClassVar

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.selecting_supply import SelectingSupply
from ccd_instruments.drivers.supply import Mode

_LEAST_TRIP_VOLTS, _MOST_TRIP_VOLTS = 0.1, 32.5
# The other conditions are a tripped protection, too much heat, or no regulation at all.
_MODES: dict[int, Mode] = {1: "current limit", 2: "regulating"}


class HMP4040(SelectingSupply):
    models = ("HMP4040",)
    most_volts: ClassVar = dict.fromkeys((1, 2, 3, 4), 32.05)

    def reset(self) -> None:
        self.forget_settings()
        self.exchange("*RST", busy_seconds=2.0)

    def arm(self, output: int, limit_amps: float, trip_volts: float) -> None:
        trip = min(max(trip_volts, _LEAST_TRIP_VOLTS), _MOST_TRIP_VOLTS)
        protection = (f"CURR {limit_amps:.4f}", f"VOLT:PROT:LEV {trip:.2f}", "VOLT:PROT:CLE")
        self.on_each([output], "VOLT 0", *protection)

    def read_modes(self, outputs: Sequence[int]) -> list[Mode]:
        modes: list[Mode] = []
        for output in outputs:
            ((on, condition),) = self.on_each(
                [output], "OUTP?", f"STAT:QUES:INST:ISUM{output}:COND?"
            )
            with self.parsing():
                mode = _MODES.get(replies.integer(condition), "fault")
                modes.append(mode if replies.boolean(on) else "off")
        return modes


class HMP4030(HMP4040):
    models = ("HMP4030",)
    most_volts: ClassVar = dict.fromkeys((1, 2, 3), 32.05)
