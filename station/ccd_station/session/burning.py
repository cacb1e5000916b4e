"""Decides whether a unit may be burnt, and keeps the record of a burn."""

from ccd_reports.record import Event
from ccd_reports.units import GO_NO_GO
from ccd_reports.verdict import standing
from ccd_station.errors import PlanError
from ccd_station.language.phrase import Phrase
from ccd_station.limits.table import Observed, Row
from ccd_station.session.attempt import Attempt
from ccd_station.session.check import UnitFailed
from ccd_station.session.unit_under_test import UnitUnderTest

_HOLDS_ITS_BURN = Row(
    line=0,
    number=0,
    name="burn",
    unit=GO_NO_GO,
    description=str(Phrase("The fuses hold what was burnt")),
)


class Burning:
    def __init__(self, attempt: Attempt, unit: UnitUnderTest) -> None:
        self._attempt, self._unit = attempt, unit

    def announce(self, what: str) -> None:
        attempt = self._attempt
        if any(each.rejects for each in standing(attempt.journal.measurements)):
            attempt.add(Event("note", f"{what} was not burnt, since the chip had already failed."))
            attempt.over = True
        if attempt.over:
            raise UnitFailed
        with attempt.site.operation():
            if self._unit.is_golden:
                raise PlanError(f"Refused: the golden chip is never burnt, and it lacks {what}.")
            if self._unit.is_repeat:
                raise PlanError(
                    f"Refused: a run with --repeat burns nothing, and the chip lacks {what}; "
                    "test it once without --repeat first."
                )
        attempt.add(Event("note", f"Burning {what}."))
        attempt.sync()
        if attempt.over:
            raise UnitFailed

    def conclude(self, what: str, held: bool) -> None:
        attempt = self._attempt
        attempt.add(Event("note", f"After the burn and a power cycle, the chip holds {what}."))
        if not held:
            attempt.judge(_HOLDS_ITS_BURN, "", Observed(0.0), retries=0)
            attempt.over = True
            raise UnitFailed
