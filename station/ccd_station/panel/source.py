"""The panel as a source of chips. Any of the server's threads may ask; the loop works in order."""

import queue
from concurrent.futures import Future

from ccd_station.language.phrase import Phrase
from ccd_station.production.admission import Admitted
from ccd_station.production.lot_run import LotRun
from ccd_station.production.requests import (
    Approve,
    Choose,
    EndLot,
    Prepare,
    Request,
    StartUnit,
    code_scanned,
)
from ccd_station.production.socket_tester import Progress
from ccd_station.production.source import Reply, Source
from ccd_station.production.unit_result import UnitResult


class ConflictError(Exception):
    """The request does not fit what the station is doing now, and changed nothing."""


class PanelSource(Source):
    attended = True

    def __init__(self, lot: LotRun) -> None:
        self.lot = lot
        self._waiting: queue.Queue[tuple[Request, Future[Reply | Admitted]]] = queue.Queue()
        self._waiting.put((Prepare(), Future()))
        self._asker: Future[Reply | Admitted] | None = None

    def submit(self, request: Request, after: int | None = None) -> Reply:
        """Wait until the request has been carried out, or raise why it was not.

        `after` is the last run that the caller knows of; if there was a later one, it is refused.
        """
        with self.lot.shared.lock:
            asker = self._enqueue(request, after)
        reply = asker.result()
        if isinstance(reply, Exception):
            raise reply
        assert not isinstance(reply, Admitted)
        return reply

    def start(self, start: StartUnit, after: int | None = None) -> tuple[int, str]:
        """Return the run's number and serial once the unit is admitted, or raise why it is not."""
        with self.lot.shared.lock:
            asker = self._enqueue(start, after)
            run = self.lot.state.socket.run
        reply = asker.result()
        if isinstance(reply, Admitted):
            return run, reply.unit.serial
        error = reply.error if isinstance(reply, UnitResult) else reply
        assert isinstance(error, Exception)
        raise error

    def scan(self, text: str, after: int | None = None) -> None:
        """A scan, or with no text a press of Start."""
        request = code_scanned(text, self.lot.state, self.lot.setup.folder.parts)
        if request == StartUnit() and self.lot.state.handler:
            self.feed(True, after)
        elif isinstance(request, StartUnit):
            self.start(request, after)
        else:
            self.submit(request)

    def feed(self, feeding: bool, after: int | None = None) -> None:
        """Take the handler's chips, or no more of them."""
        with self.lot.shared.lock:
            if self.lot.state.handler is None:
                raise ConflictError("This station has no handler.")
            if not feeding:
                self.lot.pause_handler()
            elif after in (None, self.lot.state.socket.run):  # A late press must not undo a Stop.
                self.lot.resume_handler()

    def retest(self, after: int | None = None) -> None:
        """Start the last chip again, or with none try again to take the bench."""
        socket = self.lot.state.socket
        if serial := socket.serial if socket.result else socket.to_retest:
            self.start(StartUnit(serial), after)
        else:
            self.submit(Prepare(), after)

    def approve(self, approval: Approve, after: int | None = None) -> None:
        state = self.lot.state
        if not state.blocks and not state.socket.running:
            raise ConflictError(Phrase("Nothing is waiting for approval."))
        if isinstance(freed := self.submit(approval, after), StartUnit):
            self.start(freed, state.socket.run)

    def answer(self, run: int, number: int, yes: bool) -> None:
        with self.lot.shared.lock:
            socket = self.lot.state.socket
            if socket.ask is None or (socket.run, socket.ask.number) != (run, number):
                raise ConflictError(Phrase("That question is no longer open."))
            self.lot.answer(socket.ask, yes)

    def next_request(self, wait_s: float) -> Request | None:
        try:
            request, self._asker = self._waiting.get(timeout=wait_s)
        except queue.Empty:
            return None
        return request

    def hear(self, progress: Progress) -> None:
        if isinstance(progress, Admitted):
            self._tell_asker(progress)

    def receive(self, request: Request, reply: Reply) -> None:
        self._tell_asker(reply)

    def _tell_asker(self, reply: Reply | Admitted) -> None:
        asker, self._asker = self._asker, None
        if asker is not None:  # Nobody waits for what the fixture's button started.
            asker.set_result(reply)

    def _enqueue(self, request: Request, after: int | None) -> Future[Reply | Admitted]:
        socket, asker = self.lot.state.socket, Future[Reply | Admitted]()
        # A handler's sockets are sorted together, so none may be loaded by hand before that.
        is_by_hand = isinstance(request, StartUnit) and self.lot.state.handler
        concerned = self.lot.sites if is_by_hand or isinstance(request, Choose | EndLot) else []
        if socket.running or any(site.state.socket.running for site in concerned):
            raise ConflictError(Phrase("A test is running. Wait for it to end."))
        if after not in (None, socket.run):
            raise ConflictError(Phrase("Another test has run meanwhile. Look at its result first."))
        if isinstance(request, StartUnit):
            if self.lot.state.is_feeding:
                raise ConflictError(Phrase("Pause the handler before you test a chip by hand."))
            self.lot.reserve(request)
        self._waiting.put((request, asker))
        return asker
