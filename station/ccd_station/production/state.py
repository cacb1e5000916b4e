"""All that a lot run knows at one moment, and how its views hear of a change."""

import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ccd_reports.index import Indexed
from ccd_station.config.station import StationConfig
from ccd_station.guard.messages import Ask
from ccd_station.language.phrase import Phrase, message_of
from ccd_station.production.admission import Admitted
from ccd_station.production.approvals import Block
from ccd_station.production.choices import Choices
from ccd_station.production.lot_summary import LotSummary
from ccd_station.production.tally import Counts
from ccd_station.production.unit_result import UnitResult

Phase = Literal["no_part", "preparing", "ready", "running", "asking", "done", "held"]


@dataclass(frozen=True)
class SocketState:
    """What one socket is doing, or last did."""

    # Counts the starts that were accepted. The fields below it are about the last one.
    run: int = 0
    running: bool = False
    serial: str = ""
    admitted: Admitted | None = None
    step: str = ""
    ask: Ask | None = None
    stopping: bool = False
    result: UnitResult | None = None
    # The result is from before the station was restarted, and its chip may still be there.
    before_restart: bool = False
    # The chip that the operator was told to test again, until another is tested.
    to_retest: str = ""
    # Stays set, whatever else is shown, until the bench has been made safe.
    may_be_live: bool = False
    # Presses of the fixture's button that had no serial; a page may have one typed in.
    presses: int = 0


@dataclass(frozen=True)
class HandlerState:
    # Whether the station takes the handler's chips. If not, `cause` says why, unless it was asked.
    feeding: bool = True
    cause: str | Exception = ""
    # What the handler itself reports, such as a jam.
    alarm: str = ""
    out_of_chips: bool = False

    @property
    def message(self) -> str:
        if isinstance(self.cause, Exception):
            why = message_of(self.cause)
            return Phrase("Check the handler, and clear its socket. {why}", why=why)
        if self.cause:
            return self.cause
        if self.out_of_chips:
            return Phrase("The handler has no more chips.")
        return self.alarm and Phrase("The handler reports: {alarm}", alarm=self.alarm)


@dataclass(frozen=True)
class LotState:
    config: StationConfig
    choices: Choices
    socket: SocketState = field(default_factory=SocketState)
    version: int = 0
    preparing: bool = False
    # What waits for a reason. If the socket has a serial and no result, that chip was stopped.
    blocks: tuple[Block, ...] = ()
    ended_lot: LotSummary | None = None
    counts: Counts = field(default_factory=Counts)
    recent: tuple[Indexed, ...] = ()
    notices: tuple[str, ...] = ()
    # The defects that a simulated chip can have, and the one chosen.
    defects: tuple[str, ...] = ()
    defect: str = ""
    handler: HandlerState | None = None
    # Why every site is stopped, if one site's fault has stopped them.
    halt: str = ""

    @property
    def is_feeding(self) -> bool:
        return self.handler is not None and self.handler.feeding

    @property
    def phase(self) -> Phase:
        if self.socket.running:
            return "asking" if self.socket.ask else "running"
        if self.preparing:
            return "preparing"
        if self.socket.result is not None:
            return "done"
        if not self.choices.part:
            return "no_part"
        return "held" if self.blocks else "ready"

    @property
    def start_retests(self) -> bool:
        """Whether Start tests the same numbered chip again, as the screen has asked."""
        socket = self.socket
        numbered_by_hand = self.config.policy.number_units and self.handler is None
        return numbered_by_hand and bool(socket.to_retest and socket.result)


class SharedState:
    """Any thread may read it or change it."""

    def __init__(self, state: LotState, beside: "SharedState | None" = None) -> None:
        """The sites of one bench have a state each, and one lock and one set of watchers."""
        self.state = state
        # Tells this process's run numbers from those before a restart.
        self.boot: str = beside.boot if beside else secrets.token_hex(4)
        self.lock: threading.RLock = beside.lock if beside else threading.RLock()
        self.watchers: set[Callable[[], object]] = beside.watchers if beside else set()
        self._sites: list[SharedState] = beside._sites if beside else []
        self._sites.append(self)

    @property
    def of_every_site(self) -> list[LotState]:
        return [site.state for site in self._sites]

    @property
    def version(self) -> int:
        """Goes up with each change at any site."""
        return sum(site.state.version for site in self._sites)

    def change(self, **changes: Any) -> None:
        with self.lock:
            self.state = replace(self.state, version=self.state.version + 1, **changes)
            for wake in tuple(self.watchers):
                wake()

    def change_every_site(self, **changes: Any) -> None:
        with self.lock:
            for site in self._sites:
                site.change(**changes)

    def change_handler(self, **changes: Any) -> None:
        with self.lock:
            if (old := self.state.handler) and (new := replace(old, **changes)) != old:
                self.change_every_site(handler=new)

    def change_socket(self, **changes: Any) -> None:
        with self.lock:
            self.change(socket=replace(self.state.socket, **changes))
