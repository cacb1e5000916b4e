"""Which attempts were asked for."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ccd_reports.errors import ReportError
from ccd_reports.stdf.pairing import TEMPERATURE, full_stages

Names = str | Iterable[str] | None
Moment = str | date | None


class Selection(NamedTuple):
    """None takes all. Parts and stages are in lower case, and match in any case."""

    parts: tuple[str, ...] | None = None
    stages: tuple[str, ...] | None = None
    lots: tuple[str, ...] | None = None
    # In UTC: since <= started < before.
    since: datetime | None = None
    before: datetime | None = None

    @classmethod
    def of(cls, part: Names, stage: Names, lot: Names, since: Moment, until: Moment) -> "Selection":
        parts, stages = (
            names and tuple(map(str.lower, names)) for names in (_names(part), _names(stage))
        )
        start = None if since is None else _span("since", since)[0]
        end = None if until is None else _span("until", until)[1]
        if start and end and start >= end:
            raise ReportError(f"since {since} is later than until {until}; swap them")
        return cls(parts, stages, _names(lot), start, end)

    def of_history(self, attempts: pd.DataFrame) -> NDArray[np.bool_]:
        """The attempts that count in numbering the selected ones."""
        wanted = np.ones(len(attempts), dtype=bool)
        if self.parts is not None:
            wanted &= attempts["part"].str.lower().isin(self.parts).to_numpy()
        if self.stages is not None:
            named = attempts["stage"].str.lower().isin(self.stages)
            if TEMPERATURE in attempts:
                named |= full_stages(attempts).str.lower().isin(self.stages)
            wanted &= named.to_numpy()
        return wanted

    def matches(self, attempts: pd.DataFrame) -> NDArray[np.bool_]:
        wanted = self.of_history(attempts)
        if self.lots is not None:
            wanted &= attempts["lot"].isin(self.lots).to_numpy()
        if self.since is not None:
            wanted &= (attempts["started"] >= self.since).to_numpy()
        if self.before is not None:
            wanted &= (attempts["started"] < self.before).to_numpy()
        return wanted


def _names(names: Names) -> tuple[str, ...] | None:
    if names is None:
        return None
    return tuple(map(str, names)) if not isinstance(names, str | int) else (str(names),)


def _span(what: str, moment: str | date) -> tuple[datetime, datetime]:
    """A date stands for its whole day, and a time without a zone is UTC."""
    text = moment.strip() if isinstance(moment, str) else moment.isoformat()
    try:
        start = pd.to_datetime(datetime.fromisoformat(text), utc=True).to_pydatetime()
        whole_day = re.fullmatch(r"\d{4}-?\d\d-?\d\d", text)
        return start, start + (timedelta(days=1) if whole_day else timedelta(microseconds=1))
    except (ValueError, OverflowError):
        raise ReportError(
            f"{what} {text[:40]!r} is not a date; write it as 2025-03-31 or 2025-03-31T14:00"
        ) from None
