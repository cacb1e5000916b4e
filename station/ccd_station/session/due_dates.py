"""Holds each instrument to its calibration date."""

from datetime import date

import msgspec

from ccd_reports.record import Event, Instrument
from ccd_station.config.line import CalibrationConfig
from ccd_station.config.station import role_of
from ccd_station.errors import RefusedError

# The matrix and the adapter measure nothing, so need a date only if they are given one.
_MEASURING = ("dmm", "smu", "supply", "scope", "generator")


def admit_instrument(
    instrument: Instrument, calibration: CalibrationConfig | None, production: bool, today: date
) -> tuple[Instrument, Event | None]:
    """The instrument with its due date, and any warning. Production refuses an overdue one."""
    if calibration is None:
        return instrument, None
    who, due = (
        f"{instrument.name} (serial {instrument.serial})",
        calibration.due.get(instrument.serial),
    )
    if due is None:
        unlisted = Event("warning", f"{who} has no date under [calibration.due].", instrument.name)
        return instrument, unlisted if role_of(instrument.name) in _MEASURING else None
    dated, days_left = (
        msgspec.structs.replace(instrument, calibration_due=due.isoformat()),
        (due - today).days,
    )
    if days_left < 0 and production:
        raise RefusedError(
            f"The calibration of {who} ran out on {due}; have it calibrated, then update "
            "[calibration.due] in station.toml."
        )
    if days_left > calibration.warn_days:
        return dated, None
    state = "ran out" if days_left < 0 else "runs out"
    return dated, Event("warning", f"The calibration of {who} {state} on {due}.", instrument.name)
