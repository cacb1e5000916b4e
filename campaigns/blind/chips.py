"""Lists the campaign's chips: the blind ones, and those that once passed and were then known."""

import inspect
from collections.abc import Iterator
from typing import NamedTuple

from testplans.tda9965.model import Model as Tda9965

from campaigns.blind import tda8786, tda9962, tda9965, tda9991hl, upd16520
from ccd_instruments.sim import GND, Branch, Chip, load


class BadChip(NamedTuple):
    part: str
    name: str
    breaks: str
    # With None, the part's own model takes `faults`.
    model: type[Chip] | None = None
    faults: tuple[str, ...] = ()
    blind: bool = False


class _LeaksMidway(Tda9965):
    def behaviour(self) -> Iterator[Branch]:
        yield from super().behaviour()
        if 1 < self.volts("SDATA") < 4:
            yield load("SDATA", GND, 8e-6, 0.5)


def _known(part: str, name: str, breaks: str, *faults: str) -> BadChip:
    return BadChip(part, name, breaks, faults=faults)


_BLIND = [
    BadChip(module.__name__.rpartition(".")[2], name, inspect.getdoc(model) or "", model, (), True)
    for module in (upd16520, tda9991hl, tda9962, tda9965, tda8786)
    for name, model in vars(module).items()
    if isinstance(model, type) and issubclass(model, Chip) and model.__module__ == module.__name__
]
_KNOWN = [
    _known("upd16520", "FiresOnTransfer", "TO3 fires VH for 60 ns on a transfer.", "glitch:TO3"),
    _known("tda9991hl", "DrivesEarly", "B2 drives during start-up.", "drives_early:B2"),
    _known(
        "tda9991hl",
        "NarrowSupplyRange",
        "It works only from 4.8 to 5.3 V.",
        "needs_more:VDDA1",
        "needs_less:VDDA1",
    ),
    _known("tda9991hl", "Stalls", "A3 stalls 1.6 V short for 1 µs.", "stall:A3"),
    _known("tda9991hl", "Oscillates", "SFD swings by ±2 V under load.", "oscillates_loaded:SFD"),
    _known("tda9962", "LowGainCodes", "Codes 160 to 191 are 2 dB low.", "codes_low:0:160:191:21"),
    _known("tda9962", "MissingCodes", "100 codes in a row are missing.", "missing_codes:2500:2599"),
    BadChip("tda9965", "LeaksMidway", "SDATA leaks 8 µA between 1 and 4 V only.", _LeaksMidway),
]
CHIPS = (*_BLIND, *_KNOWN)
# The chips that the bench cannot see, each with the statement of trace.toml that says why.
KNOWN_ESCAPES = {
    "NoMiddleAtHighVdd2a": "middle_rails",
    "SlowAfterRecentEdge": "short_pulses",
    "WakesWithLowCutoff": "power_on_state",
    "NeedsWideClockPulse": "adc_recovery",
}
