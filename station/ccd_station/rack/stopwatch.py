"""Shares out the bench's time among its instruments and the station's own waits."""

import time
from collections import defaultdict
from contextlib import suppress

from ccd_instruments import InstrumentError
from ccd_instruments.clock import Clock

WAITING = "waiting"


class Stopwatch:
    """A clock that charges each stretch of time to whoever was last spoken to."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._spent: defaultdict[str, float] = defaultdict(float)
        self._charging, self._since = "", 0.0
        self.waits_in_real_time = False

    def now(self) -> float:
        return self._clock.now()

    def sleep(self, seconds: float) -> None:
        self._clock.sleep(seconds)
        if self.waits_in_real_time:
            time.sleep(seconds)
        if self._charging:
            self._spent[WAITING] += seconds
            self._spent[self._charging] -= seconds

    def attend(self, name: str, address: str, waiting: bool) -> None:
        if waiting:
            self.turn_to(name)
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
        with suppress(InstrumentError):  # Whoever needs the clock will say that it has gone.
            now = self._clock.now()
            if self._charging:
                self._spent[self._charging] += now - self._since
            self._since = now
