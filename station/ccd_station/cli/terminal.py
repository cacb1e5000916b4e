"""The terminal as a source of chips: it shows progress and verdicts, and asks for reasons."""

import getpass
import json
import os
import queue
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack, suppress

from ccd_reports import Verdict
from ccd_station.cli.progress import UnitDisplay, console, show_banner, show_verdict
from ccd_station.errors import RefusedError
from ccd_station.guard.messages import Ask, Traffic
from ccd_station.keyboard import Keyboard, yes_or_no
from ccd_station.language.phrase import Phrase
from ccd_station.production.admission import Admitted
from ccd_station.production.approvals import ApprovalNeeded
from ccd_station.production.lot_run import LotRun
from ccd_station.production.lot_summary import LotSummary
from ccd_station.production.requests import (
    Approve,
    Finish,
    Prepare,
    Request,
    StartUnit,
    label_scanned,
)
from ccd_station.production.socket_tester import Progress
from ccd_station.production.source import Reply, Source
from ccd_station.production.unit_result import REFUSED, UnitResult, attempt_phrase
from ccd_station.site.stop import STOP_SIGNALS, signal_reason
from ccd_station.wording import headline

PIN_VARIABLE = "CCD_STATION_PIN"


class Terminal(Source):
    """Makes the requests that it is given. `status` is the highest exit status so far."""

    def __init__(
        self, lot: LotRun, requests: Iterable[Request], as_json: bool = False, reason: str = ""
    ) -> None:
        self.lot, self.pending, self.keyboard = lot, deque(requests), Keyboard()
        self.as_json, self._reason = as_json, reason
        self.status = 0
        self.last: UnitResult | None = None
        self._screen, self._errors = console(), console(stderr=True)
        self._notices: tuple[str, ...] = ()
        self._display: UnitDisplay | None = None
        self._unit_over = threading.Event()
        self._awaiting_approval = StartUnit()
        self._prompting = False

    def work(self, source: Source | None = None) -> int:
        """Run the lot to its end, and return the exit status. `source` may wrap this one."""

        def stop(number: int, _: object) -> None:
            self.lot.shut_down(signal_reason(number))
            # Ctrl-C is how a person ends a shift. Any other signal has cut something short.
            if number != signal.SIGINT and not self.lot.state.socket.running:
                self.status = max(self.status, Verdict.ABORTED.exit_status)
            if self._prompting:
                raise KeyboardInterrupt

        with ExitStack() as restore, suppress(KeyboardInterrupt):
            for number in STOP_SIGNALS:
                restore.callback(signal.signal, number, signal.signal(number, stop))
            self.lot.run(source or self)
        untested = self._prompting or any(isinstance(each, StartUnit) for each in self.pending)
        return max(self.status, Verdict.ABORTED.exit_status) if untested else self.status

    def next_request(self, wait_s: float) -> Request | None:
        before, self._notices = self._notices, self.lot.state.notices
        for notice in self._notices:
            if notice not in before:
                self.say(notice)
        return self.pending.popleft() if self.pending else self.await_request(wait_s)

    def await_request(self, wait_s: float) -> Request | None:
        """What to do once the given requests have run out."""
        return Finish()

    def hear(self, progress: Progress) -> None:
        if isinstance(progress, Admitted):
            for line in filter(None, (attempt_phrase(progress), *progress.warnings)):
                self.say(line)
            screen = console() if self.as_json else self._screen
            screen.quiet = self.as_json
            self._display = UnitDisplay(screen, self.lot.pace, self.lot.tr)
            self._unit_over = threading.Event()
            return
        assert self._display is not None
        if isinstance(progress, Traffic):
            self._display.pause()
            print(progress.line, file=sys.stderr)
        elif isinstance(progress, Ask):
            self._display.pause()
            threading.Thread(
                target=self._ask, args=(progress, self._unit_over), daemon=True
            ).start()
        else:
            self._display(progress)

    def receive(self, request: Request, reply: Reply) -> None:
        self._unit_over.set()
        if self._display is not None:
            self._display.pause()
        match request, reply:
            case Prepare(), UnitResult(error=Exception() as error):
                raise error
            case StartUnit() as start, ApprovalNeeded() as needed:
                self._awaiting_approval = start
                self.seek_approval(needed)
            case StartUnit(), UnitResult() as result:
                self.tell(result)
            case Approve(), Exception() as error:
                self.refuse_waiting(error)
            case Approve(), freed if freed or not self.attended:
                self.pending.appendleft(self._awaiting_approval)
            case _, Exception() as error:
                self.tell(UnitResult.of_error("", error))
            case _, UnitResult(sealed=sealed) as result if sealed is not None:
                self.say(Phrase("Last chip before the restart"))
                show_banner(self._errors, result, self.lot.tr)

    def say(self, text: str, end: str = "\n") -> None:
        """Speak to the operator, apart from the results that a program may be reading."""
        self.announce(text, end)

    def announce(self, text: str, end: str = "\n") -> None:
        """Like `say`, of what concerns every site."""
        self._errors.print(self.lot.tr(text), end=end)

    def tell(self, result: UnitResult) -> None:
        self.tell_of_site(result, self.lot.site)

    def tell_of_site(self, result: UnitResult, site: int) -> None:
        self.status, self.last, sealed = max(self.status, result.exit_status), result, result.sealed
        by_hand = not self.lot.setup.by_handler
        if self.as_json:
            print(json.dumps({**result.as_json(), "site": site}), flush=True)
            if sealed is not None and not sealed.record.verdict.judged:
                self._errors.print(f"{headline(sealed.record)}  {result.reason}")
        elif self._screen.is_terminal and self.keyboard.is_terminal:
            show_banner(self._screen, result, self.lot.tr, by_hand)
            return
        elif sealed is not None:
            show_verdict(self._screen, sealed, by_hand)
        if sealed is None:
            lead = "" if result.verdict == REFUSED else f"ERROR  {result.serial}  "
            self._errors.print(lead + result.reason)

    def tell_trays(self, summary: LotSummary) -> None:
        tr, counts = self.lot.tr, summary.chips_by_tray.items()
        trays = (f"{tr('Tray {number}', number=tray)}: {chips}" for tray, chips in counts)
        ended = tr("Lot {lot} has ended", lot=summary.lot.name or "–")
        lines = (ended, *trays, tr(summary.disagreement), f"{tr('Report')}: {summary.html}")
        self.announce("\n  ".join(filter(None, lines)))

    def _ask(self, ask: Ask, over: threading.Event) -> None:
        """In a thread, so that the runner still hears Ctrl-C and keeps the deadline."""
        tr = self.lot.tr
        self.keyboard.discard_typed()
        if ask.picture:
            self.say(f"{tr('Picture')}: {ask.picture}")
        prompt = f"{tr(ask.question)} [y: {tr('Yes')} / n: {tr('No')}] "
        self.say(prompt, end="")
        while not over.is_set():
            with suppress(queue.Empty):
                line = self.keyboard.line(0.1)
                yes = None if line is None else yes_or_no(line)
                if line is None or yes is not None:
                    self.lot.answer(ask, yes)
                    return
                self.say(prompt, end="")

    def seek_approval(self, needed: ApprovalNeeded) -> None:
        # --reason serves once: one reason must not clear every hold of a long run.
        reason, self._reason = self._reason, ""
        pin = os.environ.get(PIN_VARIABLE, "")
        if self.keyboard.is_terminal:
            self._prompting = True
            self.pending.appendleft(self._prompt_for_approval(needed, reason, pin))
            self._prompting = False
        elif not reason:
            self.refuse_waiting(needed)
        elif self.lot.state.config.policy.lead_pin_hash and not pin:
            also = f"{needed} It needs the lead's PIN too, in {PIN_VARIABLE}."
            self.refuse_waiting(RefusedError(also))
        else:
            self.pending.appendleft(Approve(reason, pin, by_person=False))

    def _prompt_for_approval(self, needed: ApprovalNeeded, reason: str, pin: str) -> Request:
        tr = self.lot.tr
        if not reason:
            for block in needed.blocks:
                self.say(block.message)
            self.keyboard.discard_typed()
            self.say(tr("Why may testing go on?") + " ", end="")
            reason = self.keyboard.wait() or ""
            if (
                self.attended
                and " " not in reason
                and (label := label_scanned(reason, self.lot.state))
            ):
                return label
        if reason and not pin and self.lot.setup.load_config().policy.lead_pin_hash:
            with suppress(EOFError):
                pin = getpass.getpass(tr("Lead's PIN") + ": ")
        return Approve(reason, pin)

    def refuse_waiting(self, error: Exception) -> None:
        self.tell(UnitResult.of_error(self.lot.state.socket.serial, error))
