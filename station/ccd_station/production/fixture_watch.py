"""The fixture's start button and lid, watched between units by whoever holds the bench."""

import time
from typing import Literal

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.controller import FixtureInputs
from ccd_station.errors import RefusedError
from ccd_station.guard.guard import Guard
from ccd_station.rack.rack import Rack
from ccd_station.site.board import Board

_RETRY_S = 3.0


class FixtureWatch:
    """It only reads. Close it before a unit starts, as one process at a time has the adapter."""

    def __init__(self) -> None:
        self._open: tuple[Rack, Board] | None = None
        self._before: FixtureInputs | None = None
        self._retry_at = 0.0
        self.problem = ""
        # Goes up whenever the lid is seen open, or could have been opened unseen.
        self.lid_openings = 0

    def poll(self, guard: Guard) -> Literal["pressed", "lid closed"] | None:
        """What has just happened. A button held down, or stuck, counts once at most."""
        # A fixture without a chain has no button, and its adapter's lines go straight to the chip.
        if not guard.fixture.chain or time.monotonic() < self._retry_at:
            return None
        try:
            now = self._board(guard).read_inputs()
        except (InstrumentError, RefusedError) as error:
            self.close()
            self.lid_openings += 1
            self.problem, self._retry_at = str(error), time.monotonic() + _RETRY_S
            return None
        before, self._before, self.problem = self._before or now, now, ""
        self.lid_openings += not now.lid_closed
        if now.button_pressed and not before.button_pressed:
            return "pressed"
        return "lid closed" if now.lid_closed and not before.lid_closed else None

    def close(self) -> None:
        opened, self._open, self._before, self._retry_at = self._open, None, None, 0.0
        for each in reversed(opened or ()):
            each.close()

    def _board(self, guard: Guard) -> Board:
        if self._open is None:
            rack = Rack(guard.config, _no_trace)
            board = Board(guard.part, guard.fixture, rack, guard.config.adapter.serial, _no_trace)
            self._open = rack, board
            board.open()
        return self._open[1]


def _no_trace(*_: str) -> None:
    pass
