"""Picks the likeliest suspect, and those that the data cannot tell from it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ccd_reports.analysis.causes.evidence import Failures, Shifts
from ccd_reports.analysis.causes.suspects import Suspect
from ccd_reports.analysis.population import Mask

# The odds on a suspect, after every comparison made has been paid for, at which it is named.
_LEAST_LOG_ODDS = math.log(10)
# A rival is ruled out when the data are this many times likelier without it.
_RULED_OUT = 20
# What a suspect gains, in the log of its likelihood, just by having its times fitted.
_FITTED_TIMES = 1.5
_LEAST_OVERLAP = 0.5


class Weighed(NamedTuple):
    suspect: Suspect
    log_odds: float
    fit: float
    effect: float


def likeliest(
    model: Shifts | Failures,
    suspects: list[Suspect],
    log_share: float,
    leaning: Callable[[Suspect], float],
    least_log_odds: float = _LEAST_LOG_ODDS,
) -> list[Weighed]:
    """The best suspect and then its rivals, or nothing if chance will do.

    `log_share` is this search's share of all that are made. `leaning` only breaks ties.
    """
    weighed = []
    for suspect in suspects:
        gain, effect = model.weigh(suspect.weights())
        fit = gain - _FITTED_TIMES * (suspect.form != "always")
        weighed.append(Weighed(suspect, gain + suspect.log_prior + log_share, fit, effect))
    if not any(each.log_odds >= least_log_odds for each in weighed):
        return []
    best, *others = sorted(weighed, key=lambda each: -each.log_odds - leaning(each.suspect))
    found, members = {best.suspect.factor.columns: best}, best.suspect.members()
    for other in others:
        if (
            other.fit >= best.fit - math.log(_RULED_OUT)
            and other.effect * best.effect > 0
            and overlap(members, other.suspect.members()) >= _LEAST_OVERLAP
        ):
            found.setdefault(other.suspect.factor.columns, other)
    return list(found.values())


def overlap(a: Mask, b: Mask) -> float:
    return int((a & b).sum()) / max(int((a | b).sum()), 1)
