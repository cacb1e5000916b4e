"""A part's plan as loaded and collected: all that can be known before a unit arrives."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import pytest
from msgspec.structs import replace

from ccd_reports.record import Untested
from ccd_station.config.setup import Setup
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.limits.choice import Choice, choose_table
from ccd_station.limits.guarantees import unmet_guarantees
from ccd_station.limits.reader import read_bins, read_table, with_grades
from ccd_station.limits.table import LimitTable, Row
from ccd_station.rack.abilities import Abilities
from ccd_station.session import plan_scan
from ccd_station.session.climate import require_bearable
from ccd_station.session.planned_test import PlannedTest, planned
from ccd_station.session.protection import protective_first


class Demands(NamedTuple):
    due: tuple[Untested, ...]
    excused: tuple[Untested, ...]


class Plan:
    def __init__(
        self,
        setup: Setup,
        items: Sequence[pytest.Item],
        left_out: Sequence[pytest.Item] = (),
        table: LimitTable | None = None,
    ) -> None:
        """Take the selected tests, and refuse a table that does not fit them.

        Protective tests run even if they were `left_out`. `table` replaces the part's, unchecked.
        """
        folder = setup.folder
        self.setup = setup
        self.is_partial = bool(left_out)
        config = setup.load_config()
        self.part, self.fixture = folder.load_part(setup.part, config)
        path, self.stage_warning = (
            Choice(setup.limits_file)
            if setup.limits_file
            else choose_table(folder.limits, config, setup.part, setup.stage)
        )
        if not items:
            raise RefusedError(
                f"{folder.plans / setup.part}: no test was found or selected; a plan needs "
                "test_*.py files"
            )
        chosen, others = ([planned(i, self.fixture) for i in each] for each in (items, left_out))
        self.tests = protective_first(chosen, others, self.part.protective_checks)
        checks = [test.checks for test in self.tests]
        table = table or read_table(path, self.part.pins, partial(plan_scan.disagreements, checks))
        self.table = with_grades(table, folder.limits)
        self.trace = folder.load_trace(setup.part, self.part)
        self.bins = read_bins(folder.limits)
        self.sha256 = folder.plan_sha256(setup.part)

    def demands(self, lot_position: int) -> Demands:
        """The rows that a unit at this position must have judged, and those it need not."""
        due, excused = [], []
        for row in self.table.rows:
            if row.action != "judge":
                excused.append(_untested(row))
            elif row.is_due(lot_position):
                due.append(_untested(row))
            else:
                note = f"measured on 1 unit in {row.every}"
                excused.append(replace(_untested(row), why="not due", note=note))
        excused += unmet_guarantees(self.trace, self.table, lot_position)
        return Demands(tuple(due), tuple(excused))

    def warnings(self) -> list[str]:
        checked = {name for test in self.tests for name in test.checks.names}
        return [
            f"{self.table.path}: row {row.line}: no test checks {row.name}, so no unit can pass; "
            "add a test, or set its action to off"
            for row in self.table.rows
            if row.action == "judge" and row.name not in checked
            if all(test.checks.complete for test in self.tests)
        ]

    def rows_of(self, test: PlannedTest) -> Iterator[Row]:
        return (row for name in test.checks.names for row in self.table.by_name[name])

    def is_due(self, test: PlannedTest, lot_position: int) -> bool:
        """A test is left out only if it is known to check nothing that is due."""
        return not test.checks.complete or any(
            row.is_due(lot_position) for row in self.rows_of(test)
        )

    def obstacle(self, test: PlannedTest, abilities: Abilities) -> str:
        """Why this bench cannot run a test, or "" if it can."""
        rows = [row for row in self.rows_of(test) if row.action != "off" and test.powers_chip]
        return abilities.obstacle(test.needs, [pin for row in rows for pin in row.pins])

    def require_fit(self, config: StationConfig) -> None:
        """Refuse a station that could not run this table safely, or in production to the end."""
        require_bearable(config.stage(self.setup.stage), self.part)
        for name in self.part.protective_checks:
            rows = self.table.by_name.get(name, [])
            guarding = all(
                r.action == "judge" and r.on_fail == "stop" and r.every == 1 and not r.grade
                for r in rows
            )
            if not (rows and guarding) and name not in config.waivers:
                raise RefusedError(
                    f"{self.table.path}: {name} protects the chip and the bench, so it must be "
                    "judged on every unit, with on_fail = stop and a bin for bad chips; restore "
                    f'it, or add {name} = "the reason" under [waivers] in station.toml'
                )
        abilities = Abilities(config, self.part, self.fixture)
        for test in self.tests if self.setup.run_type == "production" else ():
            obstacle = self.obstacle(test, abilities)
            if obstacle and self.is_due(test, lot_position=1):
                raise RefusedError(
                    f"{obstacle}, which {test.item.name} needs; fit an instrument for it, "
                    f"or turn off {', '.join(sorted(test.checks.names))} in {self.table.path}"
                )


def _untested(row: Row) -> Untested:
    """How a record lists a row that it did not judge."""
    return Untested(
        name=row.name,
        corner=row.corner,
        why="not reached" if row.action == "judge" else row.action,
        basis=row.basis,
        pins=row.pins,
        low=row.low,
        high=row.high,
        unit=row.unit,
        description=row.description,
        symbol=row.symbol,
        note="" if row.action == "judge" else row.note,
    )
