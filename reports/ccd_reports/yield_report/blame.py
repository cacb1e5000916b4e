"""A cause, in words."""

import pandas as pd

from ccd_reports.analysis.causes.cause import Blamed, Cause
from ccd_reports.yield_report.wording import counted, figure, label, listed, percent, quantity


def described(effects: list[Cause]) -> tuple[str, str]:
    """The subject, and the rest of the sentence and those that follow it."""
    first, *others = effects
    name = first.blamed.name
    if first.check is None:
        subject, text = "Yield", _of_yield(first)
    else:
        subject, text = label(first.check), _of_shift(first)
    if first.blamed.columns:
        subject = name[0].upper() + name[1:]
    if checks := list(dict.fromkeys(label(each.check) for each in others if each.check)):
        text += f" It also shifts {listed(checks)}."
    if first.rivals:
        rivals = " or ".join(dict.fromkeys(map(_rival, first.rivals)))
        text += f" The data cannot tell this apart from {rivals}: the units are much the same."
    return subject, text


def _of_yield(cause: Cause) -> str:
    verb = "yields" if cause.blamed.columns else "fell to"
    text = (
        f"{verb} {percent(cause.value)}{_when(cause.blamed)}, against {percent(cause.others)} for "
        f"{_others(cause)}. That cost about {round(cause.lost):,} of its "
        f"{counted(cause.units, 'unit')}{f', most on {cause.failure}' if cause.failure else ''}."
    )
    if cause.retested:
        text += f" Retesting recovered {cause.recovered:,} of {cause.retested:,}."
    return text


def _of_shift(cause: Cause) -> str:
    assert cause.check is not None
    blamed, size, rises = cause.blamed, f"{figure(abs(cause.sigmas), 1)} σ", cause.sigmas > 0
    value, others = _told_apart(cause.value, cause.others, cause.check["unit"])
    where = f" on {label(cause.check)}" if blamed.columns else ""
    way, when = "up" if rises else "down", _when(blamed)
    if blamed.form == "ramp":
        return f"has drifted {way} by {size}{where}, from {others} to {value},{when}."
    if not blamed.columns and blamed.until is None:
        return f"has stepped {way} by {size}, from {others} to {value},{when}."
    return (
        f"{'reads' if blamed.until is None else 'read'} {size} {'high' if rises else 'low'}"
        f"{where}{when}: {value}, against {others} for {_others(cause)}."
    )


def _told_apart(a: float, b: float, unit: str) -> tuple[str, str]:
    digits = next((n for n in range(3, 12) if quantity(a, unit, n) != quantity(b, unit, n)), 3) + 1
    return quantity(a, unit, digits), quantity(b, unit, digits)


def _others(cause: Cause) -> str:
    return cause.other_level.name if cause.other_level else "the other units"


def _rival(rival: Blamed) -> str:
    if not rival.columns:
        return "a change over time"
    return rival.name + ("" if rival.form == "always" else " at that time")


def _when(blamed: Blamed) -> str:
    if blamed.since is None:
        return ""
    if blamed.until is None:
        return f" since {_time(blamed.since)} UTC"
    same_day = blamed.since.date() == blamed.until.date()
    until = f"{blamed.until:%H:%M}" if same_day else _time(blamed.until)
    return f" from {_time(blamed.since)} to {until} UTC"


def _time(moment: pd.Timestamp) -> str:
    return f"{moment:%Y-%m-%d %H:%M}"
