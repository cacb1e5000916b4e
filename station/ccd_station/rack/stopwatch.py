"""Shares out the bench's time among its instruments and the station's own waits."""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from ccd_instruments import InstrumentError
from ccd_instruments.clock import Clock, WallClock

WAITING = "waiting"


class Stopwatch:
    """A clock that charges each stretch of time to whoever was last spoken to."""

    def __init__(self, clock: Clock, glance: Callable[[], float] | None = None) -> None:
        """`glance` gives the time for our own books, if a reading would use something up."""
        self._clock, self._glance = clock, glance or clock.now
        self.on_reading: Callable[[float], None] = lambda _: None
        self._seen, self._has_moved = 0.0, True
        self._spent: defaultdict[str, float] = defaultdict(float)
        self._charging, self._since = "", 0.0
        self.waits_in_real_time = False

    def now(self) -> float:
        self.on_reading(now := self._clock.now())
        return now

    def glance(self) -> float:
        """The time, without fail. A simulator is asked only if its time can have moved."""
        if self._has_moved:
            with suppress(InstrumentError):  # Whoever needs the clock will say that it has gone.
                self._seen = self._glance()
            self._has_moved = isinstance(self._clock, WallClock)
        return self._seen

    def note_reply(self) -> None:
        self._has_moved = True

    def sleep(self, seconds: float) -> None:
        self._has_moved = True
        self._clock.sleep(seconds)
        if self.waits_in_real_time:
            time.sleep(seconds)
        if self._charging:
            self._spent[WAITING] += seconds
            self._spent[self._charging] -= seconds

    def attend(self, name: str, address: str, waiting: bool) -> None:
        if waiting:
            self.turn_to(name)
            self._has_moved = True
        self._clock.attend(name, address, waiting)

    def turn_to(self, instrument: str) -> None:
        if instrument != self._charging:
            self._settle()
            self._charging = instrument

    def lap(self) -> dict[str, float]:
        """The seconds of each since the last lap, longest first."""
        self._settle()
        spent = sorted(self._spent.items(), key=lambda item: -item[1])
        self._spent.clear()
        return {name: round(seconds, 4) for name, seconds in spent if seconds > 5e-5}

    def _settle(self) -> None:
        now = self.glance()
        if self._charging:
            self._spent[self._charging] += now - self._since
        self._since = now
