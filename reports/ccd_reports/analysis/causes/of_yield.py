"""What makes units fail."""

import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ccd_reports.analysis.causes.cause import Cause, Lineup
from ccd_reports.analysis.causes.evidence import Failures
from ccd_reports.analysis.causes.suspects import Suspect, shortlist
from ccd_reports.analysis.causes.weighing import Weighed, likeliest
from ccd_reports.analysis.population import SOCKET, Mask

_MOST_CAUSES, _MOST_KINDS, _LEAST_FAILURES = 4, 8, 3
_LEAST_ODDS_RATIO = 2.0
_CONTACT = re.compile(r"contact|continuity|(?<![a-z])(opens?|cont|o/?s)(?![a-z])", re.IGNORECASE)
_LEAST_RETESTS, _LEAST_RECOVERED = 3, 0.3


def causes_of_failure(lineup: Lineup, log_share: float) -> Iterator[Cause]:
    """The units have the columns `failure`, which is '' for a pass, `retested` and `recovered`."""
    for _ in range(_MOST_CAUSES):
        units = lineup.units.iloc[lineup.places]
        searches = []
        for failed, share in _kinds_of_failure(units["failure"]):
            model = Failures(failed.astype(float), lineup.lots)
            suspects = shortlist(lineup.factors, model.y, model.score, ramps=False)
            found = likeliest(model, suspects, log_share + math.log(share), _leaning)
            if found and found[0].effect >= _LEAST_ODDS_RATIO:
                searches.append(found)
        if not searches:
            return
        found = max(searches, key=lambda found: found[0].log_odds)
        yield _cause(lineup, units, found)
        # What is left is searched without these, so that no overlap with them is blamed again.
        lineup = lineup.only(np.flatnonzero(~found[0].suspect.members()))


def _kinds_of_failure(failures: pd.Series) -> Iterator[tuple[Mask, float]]:
    """All failures, and each common kind, in which a small cause shows more plainly."""
    failed = (failures != "").to_numpy()
    if failed.sum() < _LEAST_FAILURES:
        return
    counts = failures[failed].value_counts()
    kinds = counts.index[counts.between(_LEAST_FAILURES, failed.sum() - 1)][:_MOST_KINDS]
    yield failed, 0.5 if len(kinds) else 1.0
    for kind in kinds:
        yield (failures == kind).to_numpy(), 0.5 / len(kinds)


def _leaning(suspect: Suspect) -> float:
    """Of a station and its only fixture, it is the fixture that wears."""
    return 0.5 * ("fixture_id" in suspect.factor.columns)


def _cause(lineup: Lineup, units: pd.DataFrame, found: list[Weighed]) -> Cause:
    suspects = [each.suspect for each in found]
    if _points_to_socket(units[suspects[0].members()]):
        suspects.sort(key=lambda suspect: set(SOCKET).isdisjoint(suspect.factor.columns))
    inside = suspects[0].members()
    own, passed = units[inside], (units["failure"] == "").to_numpy()
    value, others = float(passed[inside].mean()), float(passed[~inside].mean())
    failed = own[own["failure"] != ""]
    usual = units.loc[~inside, "failure"].value_counts(normalize=True) * len(own)
    excess = failed["failure"].value_counts().sub(usual, fill_value=0).drop("", errors="ignore")
    return Cause(
        blamed=lineup.blamed(suspects[0]),
        rivals=list(map(lineup.blamed, suspects[1:])),
        members=lineup.members(suspects[0]),
        log_odds=found[0].log_odds,
        units=len(own),
        value=value,
        others=others,
        other_level=lineup.other_level(suspects[0]),
        lost=(others - value) * len(own),
        failure=str(excess.idxmax()) if 2 * excess.max() > excess.clip(lower=0).sum() else "",
        retested=int(failed["retested"].sum()),
        recovered=int(failed["recovered"].sum()),
    )


def _points_to_socket(units: pd.DataFrame) -> bool:
    """Chips that pass when tested again were not at fault. With no retests, contact is a hint."""
    failed = units[units["failure"] != ""]
    if (retested := failed["retested"].sum()) >= _LEAST_RETESTS:
        return bool(failed["recovered"].sum() >= _LEAST_RECOVERED * retested)
    return bool(_CONTACT.search(str(failed["failure"].mode().iloc[0])))
