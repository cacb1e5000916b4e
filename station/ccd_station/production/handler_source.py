"""A handler as a source of chips, beside the terminal or the panel at which a person stands."""

import time
from contextlib import suppress

from ccd_instruments.handler import Alarm, Handler, Loaded, OutOfChips, Released
from ccd_reports import Verdict
from ccd_station.config.handler import HandlerConfig
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase
from ccd_station.limits.reader import read_bins
from ccd_station.production.admission import Admitted
from ccd_station.production.approvals import ApprovalNeeded
from ccd_station.production.handler_trays import HandlerTrays
from ccd_station.production.lot_run import LotRun
from ccd_station.production.lot_summary import LotSummary
from ccd_station.production.requests import Dismiss, Request, StartUnit
from ccd_station.production.sent_bins import note_sent
from ccd_station.production.socket_tester import Progress
from ccd_station.production.source import Reply, Source
from ccd_station.production.unit_result import LIVE_WARNING, UnitResult

_SITE = 1
_MOST_NEWS_AT_ONCE, _LOOK_S = 64, 0.02
_STARTED_AGAIN = Phrase("The handler started again during the test.")
_TAKEN_AWAY = Phrase("The handler took the chip away during the test.")
_NO_CONTACT = Phrase("Contact with the handler was lost.")


class HandlerSource(Source):
    """The person's requests come first. A bin is sent only for the chip that was just tested."""

    def __init__(self, lot: LotRun, handler: Handler, config: HandlerConfig, person: Source):
        self._lot, self._handler, self._config, self._person = lot, handler, config, person
        self.attended = person.attended
        self._trays = self._read_trays()
        self._is_open = self._ran_out = self._owes_empty_sort = False
        # The start of the chip that waits in the socket for its bin, and of the one under test.
        self._waiting: StartUnit | None = None
        self._testing: StartUnit | None = None
        # Why the socket may no longer hold the chip whose test began.
        self._disturbance = ""
        # The last chip, if the handler may bring it back for another try.
        self._may_return: str | None = None
        self._unjudged_in_a_row = 0
        self._idle_since: float | None = None
        self._next_look = 0.0

    def close(self) -> None:
        """Also forget the chip in the socket, since anything may now become of it."""
        self._waiting = self._may_return = None
        self._is_open = self._owes_empty_sort = False
        with suppress(Exception):
            self._handler.close()

    def next_request(self, wait_s: float) -> Request | None:
        request = self._person.next_request(wait_s)
        if isinstance(request, StartUnit):  # A chip that was put in by hand.
            self.close()
        elif isinstance(request, Dismiss) and self._waiting:
            self._lot.pause_handler()
        state = self._lot.state
        if request or state.blocks or not (state.is_feeding and state.choices.part):
            self._idle_since = None
            return request
        try:
            return self._next_start()
        except Exception as error:
            self._give_up(error)
        return None

    def hear(self, progress: Progress) -> None:
        if isinstance(progress, Admitted) and self._testing:
            self._waiting = StartUnit(progress.unit.serial)
        self._person.hear(progress)

    def stop_reason(self) -> str | None:
        if self._testing and not self._disturbance and time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _LOOK_S
            self._listen_during_test()
        return str(self._disturbance) if self._testing and self._disturbance else None

    def receive(self, request: Request, reply: Reply) -> None:
        if request is self._testing:
            try:
                if isinstance(reply, ApprovalNeeded):
                    self._waiting = StartUnit(self._lot.state.socket.serial)
                elif isinstance(reply, UnitResult):
                    self._finish(reply)
                elif isinstance(reply, Exception):
                    raise reply
            except Exception as error:
                self._give_up(error)
            self._testing = None
        elif isinstance(reply, StartUnit) and self._waiting:
            reply = None  # An approval has freed the handler's chip, which is started from here.
        elif isinstance(reply, LotSummary):
            self._lot.pause_handler()  # The trays must be counted and changed first.
        self._person.receive(request, reply)

    def _next_start(self) -> StartUnit | None:
        lot = self._lot
        if lot.state.socket.may_be_live and not self._waiting:
            lot.pause_handler(LIVE_WARNING)
            return None
        if not self._is_open:
            self._handler.open()
            self._is_open = True
        now, most_s = time.monotonic(), self._config.end_after_s
        self._listen()
        if self._owes_empty_sort:
            self._owes_empty_sort = False
            self._handler.sort({})
        if self._waiting is None:
            if self._idle_since is None or (lot.state.handler and lot.state.handler.alarm):
                self._idle_since = now
            timed_out = most_s is not None and now - self._idle_since > most_s
            lot.shared.change_handler(out_of_chips=self._ran_out or timed_out)
            return None
        self._trays, self._idle_since, self._disturbance = self._read_trays(), None, ""
        with lot.shared.lock:
            if lot.state.is_feeding and not lot.state.socket.running:
                self._testing = self._waiting
                lot.reserve(self._testing)
        return self._testing

    def _listen(self) -> None:
        for _ in range(_MOST_NEWS_AT_ONCE):
            match self._handler.poll(ready=not (self._testing or self._waiting)):
                case Loaded() as loaded:
                    self._take(loaded)
                case Released():
                    self._waiting, self._disturbance = None, _TAKEN_AWAY
                case Alarm(text):
                    self._lot.shared.change_handler(alarm=text)
                case OutOfChips():
                    self._ran_out = True
                case _:
                    return

    def _listen_during_test(self) -> None:
        try:
            self._listen()
        except Exception as error:
            self._disturbance = _NO_CONTACT
            self._give_up(error)

    def _take(self, loaded: Loaded) -> None:
        """A start that comes while a chip waits may be a repeat or a new chip: test once more."""
        known = self._waiting.serial if self._waiting else loaded.again and self._may_return
        self._waiting, self._disturbance, self._ran_out = None, _STARTED_AGAIN, False
        self._lot.shared.change_handler(alarm="", out_of_chips=False)
        if others := sorted(loaded.codes.keys() - {_SITE}):
            raise RefusedError(
                f"The handler has loaded site {others[0]}, and this station has only site {_SITE}; "
                "switch the others off at the handler"
            )
        self._owes_empty_sort = not loaded.codes
        if loaded.codes:
            self._waiting = StartUnit(loaded.codes[_SITE] or known or None)

    def _finish(self, result: UnitResult) -> None:
        if not self._disturbance:
            self._listen_during_test()
        if self._disturbance and not result.may_be_live:
            self._count_unjudged()
        elif not result.safe_to_remove:
            self._lot.pause_handler(Phrase("No bin was sent, so the chip is still in the socket."))
        else:
            self._send(result)

    def _send(self, result: UnitResult) -> None:
        assert result.sealed is not None
        lot, tray = self._lot, self._trays.tray_for(result)
        self._waiting = None
        self._may_return = None if result.verdict == Verdict.PASS else result.serial
        reseat = self._config.plunge_again and result.bin is not None and result.wants_retest
        if reseat and self._handler.plunge_again():
            return
        self._handler.sort({_SITE: tray})
        note_sent(lot.store, lot.book.lot(lot.state), result.sealed.record, tray)
        if tray != self._trays.unjudged:
            self._unjudged_in_a_row = 0
        elif result.verdict in (Verdict.ERROR, Verdict.INCOMPLETE):
            self._count_unjudged()
        else:  # It was stopped, is the golden chip, or has a bin that the handler lacks.
            where = Phrase("{serial} went to tray {number}.", serial=result.serial, number=tray)
            lot.pause_handler(where)

    def _count_unjudged(self) -> None:
        self._unjudged_in_a_row += 1
        if (count := self._unjudged_in_a_row) >= self._config.most_unjudged:
            self._unjudged_in_a_row = 0
            self._lot.pause_handler(Phrase("{count} tests in a row gave no verdict.", count=count))

    def _give_up(self, error: Exception) -> None:
        if not isinstance(error, RefusedError):
            self.close()
        self._lot.pause_handler(error)

    def _read_trays(self) -> HandlerTrays:
        bins = read_bins(self._lot.setup.folder.limits)
        return HandlerTrays(bins, self._handler, self._config.unjudged_bin)
