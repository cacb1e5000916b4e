"""The Rigol DP832 supply."""

from collections.abc import Sequence
from typing import ClassVar

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.selecting_supply import SelectingSupply
from ccd_instruments.drivers.supply import Mode

_MOST_TRIP_VOLTS = {1: 33.0, 2: 33.0, 3: 5.5}
_MODES: dict[str, Mode] = {"CV": "regulating", "CC": "current limit", "UR": "fault"}


class RigolDP832(SelectingSupply):
    models = ("DP832", "DP832A")
    most_volts: ClassVar = {1: 32.0, 2: 32.0, 3: 5.3}
    shared_minus = (2, 3)
    # Its meter refreshes only two or three times a second.
    rise_seconds = 0.4

    def reset(self) -> None:
        self.forget_settings()
        # Some firmware refuses the short form of CLEAR.
        self.exchange("*RST", *(f"OUTP:OVP:CLEAR CH{n}" for n in self.most_volts))

    def arm(self, output: int, limit_amps: float, trip_volts: float) -> None:
        trip = min(max(trip_volts, 0.01), _MOST_TRIP_VOLTS[output])
        protection = (f"CURR {limit_amps:.3f}", f"VOLT:PROT {trip:.3f}", "VOLT:PROT:STAT ON")
        self.on_each([output], "VOLT 0", *protection)

    def read_modes(self, outputs: Sequence[int]) -> list[Mode]:
        answers = self.on_each(outputs, "OUTP?", "OUTP:MODE?")
        with self.parsing():
            for _, mode in answers:
                if mode not in _MODES:
                    raise ValueError(f"{mode[:40]!r} is not an output's mode")
            return [_MODES[mode] if replies.boolean(on) else "off" for on, mode in answers]
