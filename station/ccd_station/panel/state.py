"""All that the panel knows at one moment, and how its readers hear of a change."""

import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from ccd_reports.index import Indexed
from ccd_station.config.station import StationConfig
from ccd_station.guard.messages import Admitted, Ask
from ccd_station.panel.choices import Choices
from ccd_station.production.approvals import Block
from ccd_station.production.lot_summary import LotSummary
from ccd_station.production.outcome import Outcome
from ccd_station.production.tally import Counts

Phase = Literal["no_part", "preparing", "ready", "running", "asking", "done", "held"]


@dataclass(frozen=True)
class State:
    config: StationConfig
    choices: Choices
    version: int = 0
    preparing: bool = False
    # Counts the starts that were accepted. The fields below it are about the last one.
    run: int = 0
    running: bool = False
    serial: str = ""
    admitted: Admitted | None = None
    step: str = ""
    ask: Ask | None = None
    stopping: bool = False
    outcome: Outcome | None = None
    # What waits for a reason. If `serial` has no outcome, it starts once that is given.
    blocks: tuple[Block, ...] = ()
    # Stays set, whatever else is shown, until the bench has been made safe.
    may_be_live: bool = False
    ended_lot: LotSummary | None = None
    counts: Counts = Counts()  # noqa: RUF009
    recent: tuple[Indexed, ...] = ()
    notices: tuple[str, ...] = ()
    # Presses of the fixture's button that had no serial; a page may have one typed in.
    presses: int = 0
    # The defects that a simulated chip can have, and the one chosen.
    defects: tuple[str, ...] = ()
    defect: str = ""
    # What the command line does to every simulated chip.
    planted: str = ""

    @property
    def phase(self) -> Phase:
        if self.running:
            return "asking" if self.ask else "running"
        if self.preparing:
            return "preparing"
        if self.outcome is not None:
            return "done"
        if not self.choices.part:
            return "no_part"
        return "held" if self.blocks else "ready"


class SharedState:
    """Any thread may read it or change it."""

    def __init__(self, state: State) -> None:
        self.state = state
        # Tells this process's run numbers from those before a restart.
        self.boot = secrets.token_hex(4)
        self.lock = threading.RLock()
        self.watchers: set[Callable[[], object]] = set()

    def change(self, **changes: Any) -> None:
        with self.lock:
            self.state = replace(self.state, version=self.state.version + 1, **changes)
            for wake in tuple(self.watchers):
                wake()
