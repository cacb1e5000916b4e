"""`unit`: which chip this is, and what its other stages measured."""

from functools import cached_property
from typing import NamedTuple

from ccd_instruments import Reading
from ccd_reports import ReportError, read_record
from ccd_reports.record import Measurement
from ccd_reports.units import UnitError, convert
from ccd_station.errors import PlanError
from ccd_station.guard.messages import Start
from ccd_station.session.attempt import Attempt
from ccd_station.session.climate import TEMPERATURE


class StageReading(NamedTuple):
    value: Reading
    # As the chamber measured it, or None at a stage with no temperature.
    celsius: float | None


class UnitUnderTest:
    """Tells a test which chip it has, and what the chip's other stages measured."""

    def __init__(self, attempt: Attempt, start: Start) -> None:
        self._attempt, self._other_stages = attempt, start.placement.other_stages
        header = attempt.journal.preamble.header
        self.serial, self.part, self.lot = header.serial, header.part, header.lot
        self.stage = attempt.plan.setup.stage
        # 1, plus the earlier attempts at this stage that ended in PASS or FAIL.
        self.attempt = header.attempt
        self.is_golden = bool(start.unit.golden)
        self.is_repeat = attempt.plan.setup.repeats

    def across_stages(
        self, name: str, unit: str, pin: str = "", corner: str = ""
    ) -> dict[str, StageReading]:
        """A check's last reading at each stage that has one, this attempt's included.

        Of another stage, only the chip's latest PASS or FAIL in this results folder counts.
        """
        found = {}
        stages = {**self._measured_elsewhere, self.stage: self._attempt.journal.measurements}
        for stage, measured in stages.items():
            sound = [each for each in measured if each.result != "ERROR" and not each.at]
            mine = [m for m in sound if (m.name, m.corner) == (name, corner) and pin in ("", m.pin)]
            temperatures = [each.value for each in sound if each.name == TEMPERATURE.name]
            if len({each.pin for each in mine}) > 1:
                raise PlanError(f"{name} was measured on several pins; name one of them.")
            if mine:
                found[stage] = StageReading(
                    _reading(mine[-1], unit), next(iter(temperatures), None)
                )
        return found

    @cached_property
    def _measured_elsewhere(self) -> dict[str, list[Measurement]]:
        try:
            records = map(read_record, self._other_stages)
            return {record.stage: list(record.measurements) for record in records}
        except ReportError as error:
            raise PlanError(f"Another stage's record is needed: {error}") from None


def _reading(measured: Measurement, unit: str) -> Reading:
    try:
        value, uncertainty = (
            convert(each, measured.unit, unit)
            for each in (measured.value, measured.uncertainty or 0.0)
        )
    except UnitError as error:
        raise PlanError(f"{measured.label} at another stage: {error}") from None
    return Reading(value, uncertainty)
