"""The counts of one lot."""

from collections import Counter, deque
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import takewhile
from typing import NamedTuple

from ccd_reports.index import Index, Indexed
from ccd_reports.record import RunType, Verdict

_RECENT = 6


class Lot(NamedTuple):
    part: str
    stage: str
    name: str
    run_type: RunType


@dataclass(frozen=True)
class Counts:
    """A chip counts once, by its last PASS or FAIL. `errors` are attempts with neither."""

    units: int = 0
    passed: int = 0
    failed: int = 0
    errors: int = 0
    first_pass_yield: float | None = None
    units_per_hour: float | None = None
    # Chips that have been tried in this lot, and have neither verdict yet.
    not_judged: int = 0


class Tally:
    def __init__(self, index: Index, lot: Lot, since: datetime) -> None:
        """Units without a lot never end, so those count only from `since`."""
        self.lot, self._index, self._since = lot, index, since
        self.recent: deque[Indexed] = deque(maxlen=_RECENT)
        self.last_pass: Indexed | None = None
        self.first_started: datetime | None = None
        self.operators: list[str] = []
        # Chips now in each (tray, bin).
        self.trays: Counter[tuple[int, int]] = Counter()
        # Each judged chip's (tray, bin).
        self.places: dict[str, tuple[int, int]] = {}
        self._good: set[str] = set()
        self._unjudged: set[str] = set()
        self._last_hour: deque[datetime] = deque()
        self._first_attempts = self._first_passes = self._errors = 0
        self.catch_up()

    def covers(self, moment: datetime) -> bool:
        return bool(self.lot.name) or moment >= self._since

    def catch_up(self) -> None:
        """Count the attempts that have been sealed since the last that was counted."""
        counted = {attempt.attempt_id for attempt in self.recent}

        def is_new(attempt: Indexed) -> bool:
            return self.covers(attempt.started) and attempt.attempt_id not in counted

        for attempt in reversed(list(takewhile(is_new, self._index.latest_in_lot(*self.lot)))):
            self._count(attempt)

    @property
    def counts(self) -> Counts:
        units, passed, hour = len(self.places), len(self._good), self._last_hour
        span_h = (hour[-1] - hour[0]) / timedelta(hours=1) if hour else 0.0
        return Counts(
            units,
            passed,
            units - passed,
            self._errors,
            self._first_passes / self._first_attempts if self._first_attempts else None,
            (len(hour) - 1) / span_h if span_h > 0 else None,
            len(self._unjudged),
        )

    def _count(self, attempt: Indexed) -> None:
        self.recent.appendleft(attempt)
        self.first_started = self.first_started or attempt.started
        if attempt.operator and attempt.operator not in self.operators:
            self.operators.append(attempt.operator)
        if not attempt.verdict.judged:
            self._errors += 1
            if attempt.serial not in self.places:
                self._unjudged.add(attempt.serial)
            return
        self._unjudged.discard(attempt.serial)
        if attempt.verdict == Verdict.PASS:
            self.last_pass = attempt
            self._good.add(attempt.serial)
        else:
            self._good.discard(attempt.serial)
        if attempt.serial in self.places:
            self.trays[self.places[attempt.serial]] -= 1
        else:
            if attempt.attempt == 1:  # Or else it had its first try in another lot.
                self._first_attempts += 1
                self._first_passes += attempt.verdict == Verdict.PASS
            self._last_hour.append(attempt.started)
            while attempt.started - self._last_hour[0] > timedelta(hours=1):
                self._last_hour.popleft()
        self.places[attempt.serial] = place = (attempt.hard_bin, attempt.bin)
        self.trays[place] += 1
