"""What needs attention, most urgent first. A sound week has nothing here."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ccd_reports.yield_report.blame import described
from ccd_reports.yield_report.study import PartStudy
from ccd_reports.yield_report.wording import MOST_NAMED, counted, errors, figure, label, listed

CAPABLE = 1.33
# An index from fewer readings is too rough to raise an alarm.
_LEAST_READINGS = 20
# An index from n readings may be low by chance, by up to this over √n of itself.
_NORMAL_DOUBT, _OTHER_DOUBT = 2.5, 8.0
_MOST_CAUSES = 5
_TOLERABLE_ERRORS, _TOLERABLE_RECOVERED, _TOLERABLE_YIELD = 0.02, 0.03, 0.9
_OUTLIERS_BY_CHANCE = 0.005


class Finding(NamedTuple):
    """Read as a sentence or a few. `kind` names the section of the page that shows it."""

    kind: str
    subject: str
    text: str
    # The check and the column that show it best.
    check: dict[Any, Any] | None = None
    split: str = ""

    def __str__(self) -> str:
        return f"{self.subject} {self.text}"


def findings(part: PartStudy) -> list[Finding]:
    finders = (_causes, _failures, _weak_checks, _outliers, _station, _changed_limits)
    return [finding for find in finders for finding in find(part)]


def too_few_readings(part: PartStudy) -> str:
    """A caution for the table of weakest checks, if it needs one."""
    if part.weakest.empty or part.weakest["n"].max() >= _LEAST_READINGS:
        return ""
    return f"Cpk and Ppk from fewer than {_LEAST_READINGS} readings are too rough to act on."


def _causes(part: PartStudy) -> Iterator[Finding]:
    """Checks that only moved with time tend to move together, so they make one finding."""
    moved = [e for e in part.causes if e[0].check is not None and not e[0].blamed.columns]
    merged = [cause for effects in moved[1:] for cause in effects]
    causes = [e for e in part.causes if not any(e is other for other in moved[1:])]
    for effects in causes[:_MOST_CAUSES]:
        if moved and effects is moved[0]:
            subject, text = described(effects[:1])
            checks = dict.fromkeys(label(e.check) for e in (*effects[1:], *merged) if e.check)
            text += f" Others that moved with time: {listed(list(checks))}." if checks else ""
        else:
            subject, text = described(effects)
        split = "".join(effects[0].blamed.columns[-1:])
        yield Finding("cause", subject, text, effects[0].check, split)
    if rest := causes[_MOST_CAUSES:]:
        names = list(dict.fromkeys(effects[0].blamed.name for effects in rest))
        yield Finding("causes", counted(len(rest), "lesser cause"), f"found: {listed(names)}.")


def _failures(part: PartStudy) -> Iterator[Finding]:
    total = part.total
    if total["first_pass_yield"] < _TOLERABLE_YIELD:
        failed = total["units"] - total["first_passed"]
        named = part.first_failures[part.first_failures["check"] != ""]
        causes = [f"{row.check} ({row.units:,})" for row in named.head(MOST_NAMED).itertuples()]
        if rest := failed - named["units"].head(MOST_NAMED).sum():
            causes.append(f"others ({rest:,})")
        subject = f"{failed:,} of {counted(total['units'], 'unit')}"
        yield Finding("failures", subject, f"failed at the first attempt: {', '.join(causes)}.")


def _weak_checks(part: PartStudy) -> Iterator[Finding]:
    checks = part.weakest[part.weakest["n"] >= _LEAST_READINGS]
    doubt = np.where(checks["normal"].fillna(False), _NORMAL_DOUBT, _OTHER_DOUBT)
    weak = checks[checks["index"] * (1 + doubt / checks["n"] ** 0.5) < CAPABLE]
    if rows := weak.to_dict("records"):
        by_percentiles = " (by percentiles)" * bool((weak["ppk"] >= CAPABLE).any())
        text = f"with Ppk{by_percentiles} under {CAPABLE}: {listed(list(map(label, rows)))}."
        yield Finding("checks", counted(len(rows), "check"), text, rows[0])


def _outliers(part: PartStudy) -> Iterator[Finding]:
    beyond_chance = part.outliers[part.outliers["by_chance"] < _OUTLIERS_BY_CHANCE]
    if count := beyond_chance["attempt_id"].nunique():
        worst = beyond_chance.head(1).to_dict("records")[0]
        text = (
            f"unlike {'its' if count == 1 else 'their'} lot: {worst['serial']} lies "
            f"{figure(abs(worst['sigmas']), 0)} σ out on {label(worst)}."
        )
        yield Finding("outliers", counted(count, "passing unit"), text, worst)


def _station(part: PartStudy) -> Iterator[Finding]:
    total = part.total
    if total["unjudged"] or total["errors"] > _TOLERABLE_ERRORS * len(part.attempts):
        yield Finding("station", "Not judged:", errors(total))
    most = 2 * total["recovered"] > total["units"] - total["first_passed"] > 2
    if most and total["recovered"] > _TOLERABLE_RECOVERED * total["units"]:
        text = "passed on retest, so suspect the socket or a marginal limit."
        yield Finding("failed", "Most failures", text)


def _changed_limits(part: PartStudy) -> Iterator[Finding]:
    changed = part.checks[part.checks["limit_sets"] > 1]
    if names := list(dict.fromkeys(map(label, changed.to_dict("records")))):
        text = f"had more than one pair of limits, with a row for each: {listed(names)}."
        yield Finding("checks", counted(len(names), "check"), text)
