"""What the search finds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccd_reports.analysis.causes.suspects import Factor, Form, Places, Suspect, among
from ccd_reports.analysis.population import Mask

_TITLES = {"fixture_id": "fixture", "limits_revision": "limits revision"}
_MOST_LOTS = 3


class Blamed(NamedTuple):
    """A suspect by name. `since` and `until` are its first and last unit's times, if it has any."""

    columns: tuple[str, ...]
    level: tuple[str, ...]
    form: Form
    since: pd.Timestamp | None
    until: pd.Timestamp | None

    @property
    def name(self) -> str:
        pairs = zip(self.columns, self.level, strict=True)
        named = (f"{_TITLES.get(column, column)} {level or '(none)'}" for column, level in pairs)
        return ", ".join(named) or "time"


@dataclass(frozen=True)
class Cause:
    """One suspect's effect on first-pass yield, or on the check that `check` is the key of."""

    blamed: Blamed
    rivals: list[Blamed]
    members: Mask
    log_odds: float
    units: int
    # The suspect's yield or typical reading, and the other units'. A ramp's are its end and start.
    value: float
    others: float
    # The one other level, where there are only two.
    other_level: Blamed | None = None
    check: dict[str, Any] | None = None
    sigmas: float = np.nan
    # Of yield: how many units it cost, what most of those failed, and how their retests went.
    lost: float = np.nan
    failure: str = ""
    retested: int = 0
    recovered: int = 0


class Lineup(NamedTuple):
    """The units that one search looks at, in the order tested, out of all `units`."""

    units: pd.DataFrame
    places: Places
    factors: list[Factor]
    lots: Places

    def only(self, places: Places) -> "Lineup":
        factors = among(self.factors, places)
        return Lineup(self.units, self.places[places], factors, self.lots[places])

    def members(self, suspect: Suspect) -> Mask:
        members = np.zeros(len(self.units), dtype=bool)
        members[self.places[suspect.members()]] = True
        return members

    def blamed(self, suspect: Suspect) -> Blamed:
        factor, since, until = suspect.factor, None, None
        if suspect.form != "always":
            first, last = self.units["started"].iloc[self.places[suspect.members()][[0, -1]]]
            since, until = first, last if suspect.end < len(self.places) else None
        return Blamed(factor.columns, factor.levels[suspect.level], suspect.form, since, until)

    def lots_of(self, suspect: Suspect) -> Blamed:
        """The lots that a suspect tested, taken together."""
        lots = self.units["lot"].iloc[self.places[suspect.members()]].astype(str).unique()
        more = f" and {len(lots) - _MOST_LOTS} more" if len(lots) > _MOST_LOTS else ""
        names = ", ".join(lots[:_MOST_LOTS]) + more
        return Blamed(("its lots" if len(lots) > 1 else "its lot",), (names,), "always", None, None)

    def other_level(self, suspect: Suspect) -> Blamed | None:
        if suspect.form != "always" or len(suspect.factor.levels) != 2:
            return None
        return self.blamed(suspect._replace(level=1 - suspect.level))
