"""A handler and the chips that it has loaded. They are sorted together, once each has its tray."""

import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from ccd_instruments.handler import Alarm, Handler, Loaded, OutOfChips, Released
from ccd_reports import Verdict
from ccd_station.config.handler import HandlerConfig
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase
from ccd_station.limits.reader import read_bins
from ccd_station.production.handler_trays import HandlerTrays
from ccd_station.production.lot_run import LotRun
from ccd_station.production.requests import StartUnit
from ccd_station.production.sent_bins import note_sent
from ccd_station.production.unit_result import LIVE_WARNING, UnitResult

_MOST_NEWS_AT_ONCE, _LOOK_S = 64, 0.02
_STARTED_AGAIN = Phrase("The handler started again during the test.")
_TAKEN_AWAY = Phrase("The handler took the chip away during the test.")
_NO_CONTACT = Phrase("Contact with the handler was lost.")


@dataclass
class FedSocket:
    lot: LotRun
    # The start of the chip that waits in the socket for its bin, and of the one under test.
    waiting: StartUnit | None = None
    testing: StartUnit | None = None
    # How the waiting chip's test has ended, while those of the other sites go on.
    result: UnitResult | None = None
    # Why the socket may no longer hold the chip whose test began.
    disturbance: str = ""
    # The last chip, if the handler may bring it back for another try.
    may_return: str | None = None
    unjudged_in_a_row: int = 0


class HandlerFeed:
    """Each site's thread calls it, holding `lock`."""

    def __init__(self, lots: Mapping[int, LotRun], handler: Handler, config: HandlerConfig):
        """`lots` are by the handler's own numbers for their sites."""
        self.sockets = {site: FedSocket(lot) for site, lot in lots.items()}
        self.lock = threading.RLock()
        # The handler's state is the same in every site's run.
        self._lot, self._handler, self._config = next(iter(lots.values())), handler, config
        self._trays = self._read_trays()
        self._is_open = self._ran_out = self._owes_empty_sort = False
        self._idle_since: float | None = None
        self._next_look = 0.0

    @property
    def loaded(self) -> list[FedSocket]:
        return [socket for socket in self.sockets.values() if socket.waiting]

    def close(self) -> None:
        """Also forget the chips in the sockets, since anything may now become of them."""
        self._unload(_NO_CONTACT)
        for socket in self.sockets.values():
            socket.may_return = None
        self._is_open = self._owes_empty_sort = False
        with suppress(Exception):
            self._handler.close()

    def give_up(self, error: Exception) -> None:
        if not isinstance(error, RefusedError):
            self.close()
        self._lot.pause_handler(error)

    def rest(self) -> None:
        """Call while a site takes no chips. In a pause anyone may open a socket, so a result
        that has yet to be sent is dropped, and its chip is tested again."""
        self._idle_since = None
        if not (self._lot.state.is_feeding or self._is_testing):
            for socket in self.sockets.values():
                socket.result = None

    def next_start(self, socket: FedSocket) -> StartUnit | None:
        lot = socket.lot
        if lot.state.socket.may_be_live and not socket.waiting:
            lot.pause_handler(LIVE_WARNING)
            return None
        if any(s.lot.state.socket.running and not s.testing for s in self.sockets.values()):
            return None  # A chip that was put in by hand is still under test.
        if not self._is_open:
            self._handler.open()
            self._is_open = True
        is_due = socket.waiting and not socket.result
        if is_due or time.monotonic() >= self._next_look:
            self._listen()
        if self._owes_empty_sort:
            self._owes_empty_sort = False
            self._handler.sort({})
        self._note_idleness()
        if socket.waiting is None or socket.result:
            return None
        self._trays, socket.disturbance = self._read_trays(), ""
        with lot.shared.lock:
            if lot.state.is_feeding and not lot.state.socket.running:
                socket.testing = socket.waiting
                lot.reserve(socket.testing)
        return socket.testing

    def listen_during_test(self, at_once: bool = False) -> None:
        if self._is_open and (at_once or time.monotonic() >= self._next_look):
            try:
                self._listen()
            except Exception as error:
                for socket in self.sockets.values():
                    socket.disturbance = _NO_CONTACT
                self.give_up(error)

    def finish(self, socket: FedSocket, result: UnitResult) -> None:
        if not socket.disturbance:
            self.listen_during_test(at_once=True)
        if socket.disturbance and not result.may_be_live:
            self._count_unjudged(socket)
        elif not result.safe_to_remove:
            self._lot.pause_handler(Phrase("No bin was sent, so the chip is still in the socket."))
        else:
            self.settle(socket, result)

    def settle(self, socket: FedSocket, result: UnitResult) -> None:
        """The handler moves every site at once, so the last result sends all the bins."""
        socket.result = result
        if not all(each.result for each in self.loaded):
            return
        if any(each.lot.state.socket.may_be_live for each in self.sockets.values()):
            socket.result = None
            self._lot.pause_handler(LIVE_WARNING)
        else:
            self._send({site: s.result for site, s in self.sockets.items() if s.result})

    @property
    def _is_testing(self) -> bool:
        return any(socket.testing for socket in self.sockets.values())

    def _note_idleness(self) -> None:
        now, most_s, state = time.monotonic(), self._config.end_after_s, self._lot.state
        if self.loaded or self._is_testing:
            self._idle_since = None
            return
        if self._idle_since is None or (state.handler and state.handler.alarm):
            self._idle_since = now
        timed_out = most_s is not None and now - self._idle_since > most_s
        self._lot.shared.change_handler(out_of_chips=self._ran_out or timed_out)

    def _listen(self) -> None:
        self._next_look = time.monotonic() + _LOOK_S
        for _ in range(_MOST_NEWS_AT_ONCE):
            match self._handler.poll(ready=not (self._is_testing or self.loaded)):
                case Loaded() as loaded:
                    self._take(loaded)
                case Released():
                    self._unload(_TAKEN_AWAY)
                case Alarm(text):
                    self._lot.shared.change_handler(alarm=text)
                case OutOfChips():
                    self._ran_out = True
                case _:
                    return

    def _unload(self, disturbance: str) -> None:
        for socket in self.sockets.values():
            socket.waiting, socket.result, socket.disturbance = None, None, disturbance

    def _take(self, loaded: Loaded) -> None:
        """A start that comes while a chip waits may be a repeat or a new chip: test once more."""
        known = {
            site: socket.waiting.serial if socket.waiting else loaded.again and socket.may_return
            for site, socket in self.sockets.items()
        }
        self._unload(_STARTED_AGAIN)
        self._ran_out = False
        self._lot.shared.change_handler(alarm="", out_of_chips=False)
        if others := sorted(loaded.codes.keys() - self.sockets.keys()):
            raise RefusedError(
                f"The handler has loaded site {others[0]}, and this station uses only site "
                f"{', '.join(map(str, self.sockets))}; switch the others off at the handler"
            )
        self._owes_empty_sort = not loaded.codes
        for site, code in loaded.codes.items():
            self.sockets[site].waiting = StartUnit(code or known[site] or None)

    def _send(self, results: Mapping[int, UnitResult]) -> None:
        lot, trays = self._lot, {s: self._trays.tray_for(each) for s, each in results.items()}
        for site, result in results.items():
            socket = self.sockets[site]
            socket.waiting = socket.result = None
            socket.may_return = None if result.verdict == Verdict.PASS else result.serial
        reseat = all(each.bin is not None and each.wants_retest for each in results.values())
        if reseat and self._config.plunge_again and self._handler.plunge_again():
            return
        self._handler.sort(trays)
        for site, result in results.items():
            socket = self.sockets[site]
            note_sent(lot.store, lot.book.lot(lot.state), result, socket.lot.site, trays[site])
            if trays[site] != self._trays.unjudged:
                socket.unjudged_in_a_row = 0
            elif result.verdict in (Verdict.ERROR, Verdict.INCOMPLETE):
                self._count_unjudged(socket)
            elif result.sealed:  # It was stopped, is golden, or has a bin that the handler lacks.
                lot.pause_handler(
                    Phrase(
                        "{serial} went to tray {number}.", serial=result.serial, number=trays[site]
                    )
                )

    def _count_unjudged(self, socket: FedSocket) -> None:
        socket.unjudged_in_a_row += 1
        if (count := socket.unjudged_in_a_row) >= self._config.most_unjudged:
            socket.unjudged_in_a_row = 0
            self._lot.pause_handler(Phrase("{count} tests in a row gave no verdict.", count=count))

    def _read_trays(self) -> HandlerTrays:
        bins = read_bins(self._lot.setup.folder.limits)
        return HandlerTrays(bins, self._handler, self._config.unjudged_bin)
