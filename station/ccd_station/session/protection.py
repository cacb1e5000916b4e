"""A part's protective checks: they run first, and the unpowered ones must pass before power."""

from collections.abc import Sequence

from ccd_reports.record import Measurement
from ccd_station.limits.table import LimitTable
from ccd_station.session.planned_test import PlannedTest


def protective_first(
    chosen: Sequence[PlannedTest], left_out: Sequence[PlannedTest], names: Sequence[str]
) -> list[PlannedTest]:
    """The tests to run: the protective ones as the plan has them, then the rest as chosen."""
    everything = [*chosen, *left_out]
    some_unnamed = not set(names) <= _named_by(everything)

    def protects(test: PlannedTest) -> bool:
        may_check_one = some_unnamed and not test.checks.complete and not test.powers_chip
        return may_check_one or not test.checks.names.isdisjoint(names)

    rest = [test for test in chosen if not protects(test)]
    first = filter(protects, everything if rest or any(t.powers_chip for t in chosen) else chosen)
    return [*sorted(first, key=lambda t: (t.powers_chip, t.item.path, t.item.location[1])), *rest]


class OwedChecks:
    """The rows and pins that must still pass before the chip may have power."""

    def __init__(
        self, tests: Sequence[PlannedTest], table: LimitTable, names: Sequence[str]
    ) -> None:
        powered = [test for test in tests if test.powers_chip]
        # A check that needs power, such as the supply current, cannot come before it.
        unpowered = set(names) - _named_by(powered)
        if not all(test.checks.complete for test in powered):
            unpowered &= _named_by(tests)
        rows = [row for row in table.rows if row.name in unpowered]
        self._owed = {(row.name, pin, row.corner) for row in rows for pin in row.pins or [""]}

    @property
    def names(self) -> set[str]:
        return {name for name, _, _ in self._owed}

    def note_pass(self, passed: Measurement) -> None:
        self._owed -= {passed.key, (passed.name, "", passed.corner)}


def _named_by(tests: Sequence[PlannedTest]) -> set[str]:
    return {name for test in tests for name in test.checks.names}
