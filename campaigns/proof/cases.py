"""Lists all that must be proved of a part."""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

from campaigns.proof.entries import PROOFS, Entry, Side, read_proof
from ccd_reports.record import check_label
from ccd_reports.units import GO_NO_GO
from ccd_station.config.folder import StationFolder
from ccd_station.config.part import GND
from ccd_station.limits.reader import read_table
from ccd_station.limits.table import Row

GOOD_CHIPS = 30
# Good chips take turns to be as a factory makes them, anywhere in their windows, and near the ends.
_SPREADS = (1, 2, 5)


@dataclass(frozen=True)
class LimitCase:
    part: str
    row: Row
    pin: str
    side: Side
    entry: Entry | None

    @property
    def accepted(self) -> float:
        """The limit, narrowed by its guard band."""
        return self.row.accepted[self.side == "high"] or 0.0

    @property
    def label(self) -> str:
        side = "" if self.row.unit == GO_NO_GO else f" {self.side}"
        return f"limit {check_label(self.row.name, self.pin, self.row.corner)}{side}"


@dataclass(frozen=True)
class DefectCase:
    part: str
    fault: str
    # The row that must catch it, or "" for any that is measured on every unit.
    row: str = ""

    @property
    def label(self) -> str:
        return f"defect {self.fault}"


@dataclass(frozen=True)
class GoodCase:
    part: str
    lot_position: int

    @property
    def spread(self) -> float:
        return _SPREADS[-self.lot_position % len(_SPREADS)]

    @property
    def label(self) -> str:
        return f"good {self.lot_position}"


Case = LimitCase | DefectCase | GoodCase


class PartCases:
    def __init__(self, folder: StationFolder, part: str, proofs: Path = PROOFS) -> None:
        self._folder, self._name = folder, part
        self.part, self._fixture = folder.load_part(part)
        self.table = read_table(folder.limits / f"{part}.csv", self.part.pins)
        self.proof = read_proof(folder, part, proofs)

    def all(self, seed: int) -> list[Case]:
        good = [GoodCase(self._name, position) for position in range(1, GOOD_CHIPS + 1)]
        return [*self.limits(seed), *self.defects(), *good]

    def limits(self, seed: int) -> Iterator[LimitCase]:
        for row in self.table.rows:
            for side in _sides(row) if row.action == "judge" else ():
                entry = next((e for e in self.proof.limits if e.matches(row, side)), None)
                pins = [p for p in row.pins if not (entry and entry.pins) or p in entry.pins]
                pin = random.Random(f"{seed}/{row.number}/{side}").choice(pins or [""])
                yield LimitCase(self._name, row, pin, side, entry)

    def defects(self) -> Iterator[DefectCase]:
        defects = self.proof.defects
        for fault in dict.fromkeys((*self._faults(), *defects.faults, *defects.caught_by)):
            if not any(fnmatchcase(fault, pattern) for pattern in defects.unseen):
                yield DefectCase(self._name, fault, defects.caught_by.get(fault, ""))

    def _faults(self) -> Iterator[str]:
        part, outputs = self.part, self.proof.defects.outputs
        for pin in part.pins:
            if pin != GND and pin not in self._fixture.grounded:
                yield from (f"open:{pin}", f"short:{pin}")
        yield from (f"dead:{pin}" for pin in outputs)
        yield from (f"bridge:{a}:{b}" for a, b in pairwise(outputs))
        for entry in part.fields.values():
            address = part.registers[entry.register].address
            for bit in range(entry.lsb, entry.lsb + entry.width):
                yield from (f"bit_stuck_{level}:{address}:{bit}" for level in ("low", "high"))
        yield "empty_socket"
        yield from (f"wrong_chip:{other}" for other in self._folder.parts if other != self._name)


def _sides(row: Row) -> list[Side]:
    if row.unit == GO_NO_GO:
        return ["low"]
    limits: dict[Side, float | None] = {"low": row.low, "high": row.high}
    return [side for side, limit in limits.items() if limit is not None]
