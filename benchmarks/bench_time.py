"""Each part's modelled bench time, beside reset defaults and beside its floor."""

from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context
from typing import Literal, NamedTuple
from unittest.mock import patch

from bench_baseline import reset_defaults
from bench_floor import Floor
from campaigns.faults.workshop import Workshop
from figure import Figure

from ccd_reports.record import Record
from ccd_station.config.folder import StationFolder
from ccd_station.limits.table import Row

Kind = Literal["routine", "baseline", "sampled"]
_KINDS: tuple[Kind, ...] = ("sampled", "baseline", "routine")
_IS_DUE = Row.is_due


class Timed(NamedTuple):
    record: Record
    floor_s: float
    breaches: list[str]


def measure() -> list[Figure]:
    parts = StationFolder.starter().parts
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        runs = {(p, kind): pool.submit(time_unit, p, kind) for kind in _KINDS for p in parts}
        return [
            figure
            for part in parts
            for figure in _figures(*(runs[part, kind].result() for kind in _KINDS))
        ]


def time_unit(part: str, kind: Kind) -> Timed:
    """Sampled rows are due of a lot's first unit. A routine unit is its second."""
    position = 1 if kind == "sampled" else 2
    with (
        patch.object(Row, "is_due", lambda row, _: _IS_DUE(row, position)),
        reset_defaults() if kind == "baseline" else nullcontext(),
        # The simulated instruments bind their commands when they are made.
        (floor := Floor()).counting(),
        Workshop(StationFolder.starter().root, part) as shop,
    ):
        floor.world = shop.bench.world
        record = shop.test().record
        breaches = shop.take_breaches()
        # No station runs with the baseline's settings, so what they breach is only reported.
        if record.verdict != "PASS" or (breaches and kind != "baseline"):
            raise RuntimeError(f"A good {part}, as a {kind} unit: {record.reason} {breaches}")
    return Timed(record, floor.seconds, breaches)


def _figures(sampled: Timed, baseline: Timed, routine: Timed) -> list[Figure]:
    title, seconds = routine.record.part_title, routine.record.bench_s
    slow_s, floor_s = baseline.record.bench_s, routine.floor_s
    if len(baseline.record.measurements) != len(routine.record.measurements):
        raise RuntimeError(f"The baseline of {title} did not make the same checks.")

    def checks(timed: Timed) -> str:
        return f"{len(timed.record.measurements)} checks"

    return [
        Figure(
            f"{title}: a routine unit, sampled rows not due",
            seconds,
            "s",
            10,
            detail=checks(routine),
        ),
        Figure(
            f"{title}: sampled rows due", sampled.record.bench_s, "s", 20, detail=checks(sampled)
        ),
        Figure(
            f"{title}: faster than at reset defaults",
            slow_s / seconds,
            "x",
            detail="; ".join((f"{slow_s:.1f} s at reset defaults", *baseline.breaches)),
        ),
        Figure(
            f"{title}: beside the floor",
            seconds / floor_s,
            "x",
            detail=f"a floor of {floor_s:.2f} s",
        ),
    ]
