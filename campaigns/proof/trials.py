"""What is done to prove each kind of case, and what counts as a finding."""

import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from campaigns.proof.bands import Band, in_doubt
from campaigns.proof.cases import Case, DefectCase, GoodCase, LimitCase
from ccd_instruments.sim.bench import BENCH_SEED, MAINS_HZ
from ccd_instruments.sim.specimen import SPREAD
from ccd_reports.record import Measurement, Record, Verdict
from ccd_reports.units import convert, parse_unit
from ccd_station.config.setup import Chips
from ccd_station.errors import RefusedError
from ccd_station.limits.table import Row
from ccd_station.runner.in_process import Outcome

Kind = Literal["escape", "false reject", "breach", "unproved"]
# A defect must be caught on a chip that is otherwise anywhere in its windows.
_DEFECT_SPREAD = 2


class Finding(NamedTuple):
    kind: Kind
    detail: str


@dataclass(frozen=True)
class Trial:
    """One chip, and the rows that are left on for it."""

    serial: str
    chips: Chips
    rows: tuple[Row, ...]
    stop_at_first_failure: bool = False


@dataclass
class Evidence:
    """What one case showed."""

    findings: list[Finding] = field(default_factory=list)
    band: Band | None = None
    # A good chip failed, but only on readings within the band of doubt.
    lost_in_doubt: bool = False


class Prover:
    def __init__(self, rows: tuple[Row, ...], test: Callable[[Trial], Outcome], seed: int) -> None:
        self._rows, self._test, self._seed = rows, test, seed
        self._harm: list[str] = []

    def prove(self, case: Case) -> Evidence:
        self._harm = []
        try:
            match case:
                case LimitCase():
                    evidence = self._limit(case)
                case DefectCase():
                    evidence = self._defect(case)
                case GoodCase():
                    evidence = self._good(case)
        except RefusedError as refusal:
            evidence = Evidence([Finding("unproved", str(refusal))])
        evidence.findings += [Finding("breach", harm) for harm in dict.fromkeys(self._harm)]
        return evidence

    def _good(self, case: GoodCase) -> Evidence:
        rows = self._only(lambda row: row.is_due(case.lot_position))
        record = self._run(case, rows, {SPREAD: case.spread})
        failed = [m for m in record.measurements if m.result == "FAIL" and not m.provisional]
        if record.verdict == Verdict.FAIL and failed and all(map(in_doubt, failed)):
            return Evidence(lost_in_doubt=True)
        return Evidence(list(_must_pass(record, "a good chip")))

    def _defect(self, case: DefectCase) -> Evidence:
        rows = self._only(lambda row: row.name == case.row if case.row else row.every == 1)
        record = self._run(case, rows, {SPREAD: _DEFECT_SPREAD}, (case.fault,))
        return Evidence([_not_failed(record, "the defect")] * (record.verdict != Verdict.FAIL))

    def _limit(self, case: LimitCase) -> Evidence:
        entry, row, pin, limit = case.entry, case.row, case.pin, case.accepted
        if entry is None:
            raise RefusedError(f"no entry in campaigns/proofs/{case.part}.toml; add one")
        rows = self._one_pin_of(row, pin)
        errors: list[tuple[float, float]] = []

        def run_at(true_value: float, bench: str) -> Record:
            settings = entry.settings(row, pin, case.side, true_value)
            record = self._run(case, rows, settings, entry.faults(row, pin), bench)
            for reading in _readings(record, case):
                errors.append((reading.value - true_value, reading.uncertainty or 0.0))
            return record

        if entry.is_defect:
            good = _must_pass(self._run(case, rows, {}), "a good chip")
            return Evidence([*good, *_must_fail(run_at(limit, ""), case, "the planted defect")])
        band = None
        if entry.margin is None:
            band = Band(case, _least_sure(run_at(limit, "at"), case), errors)
            margin = 2 * band.uncertainty
        else:
            margin = convert(entry.margin, parse_unit(row.unit).base, row.unit)
        outward = margin if case.side == "high" else -margin
        inside, outside = limit - outward, limit + outward
        findings = [
            *_must_pass(run_at(inside, "inside"), f"a true {inside:.7g} {row.unit}"),
            *_must_fail(run_at(outside, "outside"), case, f"a true {outside:.7g} {row.unit}"),
        ]
        return Evidence(findings + list(_band_findings(band) if band else ()), band)

    def _run(
        self,
        case: Case,
        rows: tuple[Row, ...],
        settings: Mapping[str, float],
        faults: tuple[str, ...] = (),
        bench: str = "",
    ) -> Record:
        """Each run gets a bench with errors of its own, on one mains or the other."""
        serial = f"{self._seed}/{case.part}/{case.label}"
        chance = random.Random(f"{serial}/{bench}")
        room = {BENCH_SEED: chance.randrange(1, 10**6), MAINS_HZ: chance.choice((50, 60))}
        chips = Chips({**room, **settings}, faults)
        record, harm = self._test(Trial(serial, chips, rows, isinstance(case, DefectCase)))
        self._harm += harm
        return record

    def _only(self, wanted: Callable[[Row], bool]) -> tuple[Row, ...]:
        return tuple(row if wanted(row) else replace(row, action="off") for row in self._rows)

    def _one_pin_of(self, chosen: Row, pin: str) -> tuple[Row, ...]:
        rows = [replace(row, action="off") for row in self._rows if row != chosen]
        for position, each in enumerate(chosen.pins):
            alone = replace(chosen, pins=(each,), number=chosen.number + position)
            rows.append(alone if each == pin else replace(alone, action="off"))
        return tuple(sorted(rows if chosen.pins else [*rows, chosen], key=lambda row: row.line))


def _readings(record: Record, case: LimitCase) -> list[Measurement]:
    row = case.row
    return [m for m in record.measurements if (m.name, m.corner) == (row.name, row.corner)]


def _least_sure(record: Record, case: LimitCase) -> Measurement:
    readings = _readings(record, case)
    if stated := [reading for reading in readings if reading.uncertainty]:
        return max(stated, key=lambda reading: reading.uncertainty or 0.0)
    found = f"read {readings[0].value:g} and stated none" if readings else record.reason
    raise RefusedError(f"a chip at the limit gave no uncertainty: {found}")


def _band_findings(band: Band) -> Iterator[Finding]:
    stated = f"±{band.uncertainty:.2g} {band.case.row.unit}"
    if band.is_inflated:
        errors = f"no error is over {band.largest_error:.2g}"
        yield Finding("unproved", f"it states {stated}, but {errors}; state less, or simulate it")
    if band.lacks_guard:
        ratio = f"{stated} is only {band.ratio:.1f} to 1"
        yield Finding("unproved", f"{ratio}; improve the method, or give the row that guard")


def _must_pass(record: Record, chip: str) -> Iterator[Finding]:
    if record.verdict != Verdict.PASS:
        yield Finding("false reject", f"{chip} gave {record.verdict}: {record.reason}")


def _must_fail(record: Record, case: LimitCase, chip: str) -> Iterator[Finding]:
    readings = _readings(record, case)
    if record.verdict != Verdict.FAIL or all(reading.result != "FAIL" for reading in readings):
        yield _not_failed(record, f"{chip}, read as {[reading.value for reading in readings]},")


def _not_failed(record: Record, chip: str) -> Finding:
    """Any verdict but the right FAIL sends the chip round again, so it counts as an escape."""
    return Finding("escape", f"{chip} gave {record.verdict}: {record.reason}")
