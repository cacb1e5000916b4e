"""`run --handler`: the terminal shows what the handler's chips do, until it has no more."""

import time

from ccd_reports import Verdict
from ccd_station import errors
from ccd_station.cli.terminal import Terminal
from ccd_station.language.phrase import Phrase
from ccd_station.production.approvals import ApprovalNeeded
from ccd_station.production.lot_run import LotRun
from ccd_station.production.requests import Approve, Finish, Prepare, Request
from ccd_station.production.source import Reply


class HandlerTerminal(Terminal):
    def __init__(self, lot: LotRun, as_json: bool, reason: str) -> None:
        super().__init__(lot, [Prepare()], as_json, reason)
        self._alarm = ""
        self._has_prompted = False

    def await_request(self, wait_s: float) -> Request | None:
        handler = self.lot.state.handler
        assert handler is not None
        is_first = self.lot is self.lot.sites[0]
        if is_first and handler.alarm not in ("", self._alarm):
            self.announce(handler.message)
        self._alarm = handler.alarm
        if not handler.feeding or handler.out_of_chips:
            return Finish()
        if self.waits_for_reason():
            self.seek_approval(ApprovalNeeded(self.lot.state.blocks))
        elif self._has_prompted:
            time.sleep(wait_s)
        elif is_first and self.keyboard.is_terminal:
            self.announce(Phrase("Waiting for the handler (Ctrl-C ends)."))
        self._has_prompted = True
        return None

    def waits_for_reason(self) -> bool:
        return bool(self.lot.state.blocks)

    def receive(self, request: Request, reply: Reply) -> None:
        # The handler's own source starts its chip again, once nothing blocks it.
        granted = isinstance(request, Approve) and not isinstance(reply, Exception)
        if not (granted or isinstance(reply, ApprovalNeeded)):
            super().receive(request, reply)

    def refuse_waiting(self, error: Exception) -> None:
        super().refuse_waiting(error)
        self.pending.append(Finish())

    def close_lot(self, status: int, has_tested: bool) -> int:
        """Say why the run has ended and what each tray holds. Returns the exit status."""
        handler = self.lot.state.handler
        assert handler is not None
        if handler.message:
            self.announce(handler.message)
        if has_tested:
            self.tell_trays(self.lot.book.save_summary(self.lot.state, self.lot.tr))
        if isinstance(handler.cause, errors.RefusedError):
            return max(status, errors.REFUSED)
        unexplained = handler.cause and status <= Verdict.FAIL.exit_status
        if isinstance(handler.cause, Exception) or unexplained:
            return max(status, Verdict.ERROR.exit_status)
        return status
