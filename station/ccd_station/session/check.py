"""`check`: records a value and judges it against its row, in one call."""

import math
import sys
from collections.abc import Iterable, Mapping
from types import TracebackType

from ccd_instruments.traced import TracedReading
from ccd_reports.record import Event, Plot, check_label
from ccd_reports.units import GO_NO_GO
from ccd_station.errors import PlanError, suggestion
from ccd_station.limits.table import Row
from ccd_station.session import plots
from ccd_station.session.attempt import Attempt
from ccd_station.session.observation import observe, unlisted_row, was_rounded


class UnitFailed(BaseException):
    """A failure whose row, or the station's policy, ends the unit at once."""


class Check:
    """Records a measured value, and compares it with its row of the limit table."""

    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt

    def __call__(
        self,
        name: str,
        value: float | bool | str,
        unit: str = GO_NO_GO,
        pin: str | None = None,
        corner: str | None = None,
        *,
        retries: int = 0,
        at: Mapping[str, float | str] | None = None,
    ) -> bool:
        """Return whether the value is within its limits. After a failure the test goes on.

        A go/no-go check takes a bool and no unit, and a text row takes a str or an int. With
        `retries`, up to that many failures are forgiven if the test measures again. `at` gives the
        conditions of one point of a sweep. A row that is off or not due records nothing.
        """
        attempt = self._attempt
        if attempt.over:
            raise UnitFailed
        try:
            if attempt.in_experiment and name not in attempt.plan.table.by_name:
                row, pin = unlisted_row(name, value, unit, corner or ""), pin or ""
            else:
                row, pin = self._row(name, pin, corner or "")
            observed = observe(row, value, unit, at or {})
        except PlanError as error:
            attempt.note_trouble(error)
            raise
        if not row.is_due(attempt.lot_position):
            return True
        if was_rounded(observed):
            message = f"check {name}: {observed.text} was rounded; give it a row whose unit is text"
            attempt.add(Event("warning", message))
        if attempt.judge(row, pin, observed, retries):
            return True
        last = attempt.journal.measurements[-1]
        if last.result == "FAIL" and isinstance(value, TracedReading):
            attempt.add(plots.failure_plot(value, last, len(attempt.journal.measurements) - 1))
        if last.rejects and attempt.failed_at is None:
            caller = sys._getframe(1)
            attempt.failed_at = TracebackType(None, caller, caller.f_lasti, caller.f_lineno)
        if last.rejects and not last.provisional and attempt.stops_unit(last):
            attempt.over = True
            raise UnitFailed
        return False

    def due(self, name: str, corner: str | None = None) -> bool:
        """Whether this unit needs a check measured, at one corner or at any."""
        return bool(self._due_rows(name, corner))

    def pins(self, name: str, corner: str | None = None) -> list[str]:
        """The pins on which a check is due, in the table's order."""
        return list(dict.fromkeys(pin for row in self._due_rows(name, corner) for pin in row.pins))

    def corners(self, name: str) -> list[str]:
        """The corners at which a check is due, in the table's order."""
        return list(dict.fromkeys(row.corner for row in self._due_rows(name, None)))

    def plot(
        self,
        title: str,
        curves: Mapping[str, tuple[Iterable[float], Iterable[float]]],
        *,
        x: tuple[str, str],
        y: tuple[str, str],
        levels: Mapping[str, float] | None = None,
    ) -> None:
        """Draw labelled (x, y) curves in the report. An axis is a label and a unit."""
        self._attempt.add(
            Plot(
                title=title,
                x_label=x[0],
                x_unit=x[1],
                y_label=y[0],
                y_unit=y[1],
                series=tuple(plots.series(label, *curve) for label, curve in curves.items()),
                levels={k: float(v) for k, v in (levels or {}).items() if math.isfinite(v)},
                step=self._attempt.step,
            )
        )

    def _rows(self, name: str) -> list[Row]:
        table = self._attempt.plan.table
        if name not in table.by_name:
            raise PlanError(
                f"{table.path.name} has no row {name}; {suggestion(name, table.by_name)}"
            )
        return table.by_name[name]

    def _due_rows(self, name: str, corner: str | None) -> list[Row]:
        position = self._attempt.lot_position
        return [r for r in self._rows(name) if r.is_due(position) and corner in (None, r.corner)]

    def _row(self, name: str, pin: str | None, corner: str) -> tuple[Row, str]:
        rows = self._rows(name)
        if len(rows) > 1 or rows[0].corner != corner:
            rows = [row for row in rows if row.corner == corner]
        if pin is None and len(rows) == 1 and len(rows[0].pins) <= 1:
            return rows[0], "".join(rows[0].pins)
        for row in (*(r for r in rows if pin in r.pins), *(r for r in rows if not r.pins)):
            return row, pin or ""
        raise PlanError(
            f"no row of {self._attempt.plan.table.path.name} is for "
            f"{check_label(name, pin or '', corner)}; name a pin and corner that the table lists"
        )
