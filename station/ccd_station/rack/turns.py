"""Keeps the sites' dealings with their leases in the order of the bench's time."""

import time
from collections.abc import Collection
from contextlib import suppress

from ccd_instruments import InstrumentError
from ccd_instruments.sim.client import SimulatorClient

_POLL_S = 0.002


class Turns:
    """On a real bench all sites have one clock, so there is nothing to keep in step."""

    def wait(self, seconds: float) -> bool:
        """Wait for up to so long, or until a lease is given back. False means: ask again."""
        time.sleep(min(seconds, _POLL_S))
        return True

    def note_taken(self, instruments: Collection[str]) -> None:
        pass

    def wait_to_give_back(self, instruments: Collection[str]) -> bool:
        """False means: ask again."""
        return True

    def note_given_back(self, instruments: Collection[str]) -> None:
        pass

    def finish(self) -> None:
        """This site wants no more leases until its next unit."""


class SimulatedTurns(Turns):
    """Each simulated site has a clock of its own, and only the earliest may go on."""

    def __init__(self, simulator: SimulatorClient) -> None:
        self._simulator = simulator

    def wait(self, seconds: float) -> bool:
        with suppress(InstrumentError):  # Whoever needs the simulator will say that it has gone.
            return bool(self._simulator.call("await_turn", seconds=seconds))
        return super().wait(seconds)

    def note_taken(self, instruments: Collection[str]) -> None:
        self._tell("take", instruments=list(instruments))

    def wait_to_give_back(self, instruments: Collection[str]) -> bool:
        with suppress(InstrumentError):
            return bool(self._simulator.call("await_release", instruments=list(instruments)))
        return True

    def note_given_back(self, instruments: Collection[str]) -> None:
        self._tell("give_back", instruments=list(instruments))

    def finish(self) -> None:
        self._tell("rest")

    def _tell(self, operation: str, **arguments: object) -> None:
        with suppress(InstrumentError):
            self._simulator.call(operation, **arguments)
