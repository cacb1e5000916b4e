"""Cuts a part's plan into short ones, and learns what each says to the bench."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from campaigns.faults.benches import STANDARD
from campaigns.faults.workshop import Rehearsal, Workshop
from ccd_instruments.sim.faults import Heard
from ccd_reports.record import Verdict
from ccd_station.limits.table import Row
from ccd_station.rack.abilities import Abilities
from ccd_station.simulation.models import load_model

_MOST_DEFECTS_TRIED = 8


class ShortPlan(NamedTuple):
    """One test of a part's plan, on one pin and corner of each of its checks."""

    part: str
    test: str
    rows: tuple[Row, ...]
    traffic: tuple[Heard, ...] = ()
    bench: str = STANDARD


def survey(station: Path, part: str, pattern: str, bench: str = STANDARD) -> list[ShortPlan]:
    """The short plans whose test's name holds `pattern`, those that say least first."""
    plans = []
    with Workshop(station, part, bench) as shop:
        whole = shop.collect()
        abilities = Abilities(shop.config, whole.part, whole.fixture)
        for test in whole.tests:
            judged = [row for row in whole.rows_of(test) if row.action == "judge"]
            rows = tuple({row.name: row for row in reversed(judged)}.values())
            if rows and pattern in test.item.name and not whole.obstacle(test, abilities):
                shop.shorten(rows)
                _, record, traffic = shop.rehearse()
                if record.verdict != Verdict.PASS:
                    raise RuntimeError(f"{part} {test.item.name} alone: {record.reason}")
                plans.append(ShortPlan(part, test.item.name, rows, tuple(traffic), bench))
    return sorted(plans, key=lambda plan: len(plan.traffic))


def chips_for(shop: Workshop, plan: ShortPlan) -> list[Rehearsal]:
    """A good chip and, if one is found, a bad one that this short plan fails."""
    shop.shorten(plan.rows)
    good = shop.rehearse()
    for defect in _defects(shop, plan):
        bad = shop.rehearse(defect)
        # A short plan lacks the checks that would keep some defects from being powered.
        if not shop.take_breaches() and bad.record.verdict == Verdict.FAIL:
            return [good, bad]
    return [good]


def _defects(shop: Workshop, plan: ShortPlan) -> Iterator[str]:
    model = load_model(shop.folder, plan.part)
    pins = dict.fromkeys(pin for row in plan.rows for pin in row.pins[:1] if pin in model.PINS)
    yield from [
        *(f"{kind}:{pin}" for pin in pins for kind in ("dead", "open")),
        *model.DEFECTS,
    ][:_MOST_DEFECTS_TRIED]
    yield "empty_socket"
