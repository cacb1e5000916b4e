"""Holds each instrument, and the fixture, to its calibration date."""

from datetime import date, timedelta

import msgspec

from ccd_reports.record import Event, Instrument
from ccd_station.config.calibration import Calibration
from ccd_station.config.line import CalibrationConfig
from ccd_station.config.station import role_of
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase

# The matrix and the adapter measure nothing, so need a date only if they are given one.
_MEASURING = ("dmm", "smu", "supply", "scope", "generator", "lcr")


def check_instrument_date(
    instrument: Instrument, calibration: CalibrationConfig | None, production: bool, today: date
) -> tuple[Instrument, Event | None]:
    """The instrument with its due date, and any warning. Production refuses an overdue one."""
    if calibration is None or calibration.due is None:
        return instrument, None
    who, due = (
        f"{instrument.name} (serial {instrument.serial})",
        calibration.due.get(instrument.serial),
    )
    if due is None:
        unnumbered = " Give it a `serial` in station.toml." * (instrument.serial in ("", "0"))
        text = f"{who} has no date under [calibration.due].{unnumbered}"
        unlisted = Event("warning", text, instrument.name)
        return instrument, unlisted if role_of(instrument.name) in _MEASURING else None
    remedy = "have it calibrated, then update [calibration.due] in station.toml"
    warning = _warning(who, due, today, calibration, production, remedy)
    dated = msgspec.structs.replace(instrument, calibration_due=due.isoformat())
    return dated, Event("warning", warning, instrument.name) if warning else None


def check_fixture_date(
    measured: Calibration, calibration: CalibrationConfig | None, production: bool, today: date
) -> Event | None:
    """Any warning. Production refuses a calibration that is overdue, or dated in the future."""
    calibration, day = calibration or CalibrationConfig(), measured.measured.date()
    who, remedy = f"fixture {measured.fixture_id}", "run `ccd-station calibrate` again"
    if day > today + timedelta(days=1):  # Time zones account for one day.
        problem = f"The calibration of {who} is dated {day}, in the future"
        if production:
            raise RefusedError(f"{problem}; put the clock right, or {remedy}.")
        return Event("warning", f"{problem}.", "fixture")
    due = day + timedelta(days=calibration.fixture_days)
    warning = _warning(who, due, today, calibration, production, remedy)
    return Event("warning", warning, "fixture") if warning else None


def _warning(
    who: str, due: date, today: date, calibration: CalibrationConfig, production: bool, remedy: str
) -> str:
    days_left = (due - today).days
    if days_left < 0 and production:
        raise RefusedError(f"The calibration of {who} ran out on {due}; {remedy}.")
    if days_left > calibration.warn_days:
        return ""
    if days_left < 0:
        return Phrase("The calibration of {who} ran out on {due}.", who=who, due=due)
    return Phrase("The calibration of {who} runs out on {due}.", who=who, due=due)
