"""Testing units from the terminal."""

import getpass
import json
import os
import queue
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property

from ccd_instruments import InstrumentError
from ccd_reports import ReportError, Verdict
from ccd_station.cli.progress import UnitDisplay, console, show_banner, show_outcome
from ccd_station.config.setup import Unit
from ccd_station.errors import REFUSED, RefusedError
from ccd_station.guard.messages import Admitted, AnyMessage, Ask, StepBegan, Traffic
from ccd_station.keyboard import Keyboard, yes_or_no
from ccd_station.language.translator import Translator
from ccd_station.production.approvals import ApprovalNeeded
from ccd_station.production.outcome import Outcome, attempt_phrase
from ccd_station.production.pace import Pace
from ccd_station.production.tester import Tester
from ccd_station.site.stop import STOP_SIGNALS, signal_reason
from ccd_station.wording import headline

PIN_VARIABLE = "CCD_STATION_PIN"


class Terminal:
    """Tests units and tells the outcomes. `status` is the highest exit status so far."""

    def __init__(self, runner: Tester, as_json: bool = False, reason: str = "") -> None:
        self._runner, self._as_json, self._reason = runner, as_json, reason
        self._screen, self._errors = console(), console(stderr=True)
        self._notices: list[str] = []
        self._pace = Pace()
        self.keyboard = Keyboard()
        self.status = 0
        self.interrupted = False

    @cached_property
    def tr(self) -> Translator:
        setup = self._runner.setup
        return Translator(setup.station, setup.load_config().policy.language)

    def say(self, text: str, end: str = "\n") -> None:
        """Speak to the operator, apart from the results that a program may be reading."""
        self._errors.print(self.tr(text), end=end)

    def begin(self) -> None:
        _ = self.tr  # A bad catalogue is refused before any unit.
        self._runner.warm_up()
        self.tell_notices()

    def tell_notices(self) -> None:
        before, self._notices = self._notices, self._runner.notices()
        for notice in self._notices:
            if notice not in before:
                self.say(notice)

    def test_all(self, units: Sequence[Unit]) -> None:
        with suppress(KeyboardInterrupt):
            for number, unit in enumerate(units, start=1):
                self.test(unit, more=number != len(units))
                if self.interrupted:
                    break

    def test(self, unit: Unit, more: bool = True) -> Outcome:
        try:
            try:
                return self._test(unit, more)
            except ApprovalNeeded as needed:
                self._approve(needed, unit)
                return self._test(unit, more)
        except (RefusedError, ReportError, InstrumentError) as error:
            return self.tell(Outcome.of_error(unit.serial, error))

    def tell(self, outcome: Outcome) -> Outcome:
        refused = outcome.verdict not in Verdict.__members__
        self.status = max(self.status, REFUSED if refused else Verdict[outcome.verdict].exit_status)
        sealed = outcome.sealed
        if self._as_json:
            print(json.dumps(outcome.as_json()), flush=True)
            if sealed is not None and not sealed.record.verdict.judged:
                self._errors.print(f"{headline(sealed.record)}  {outcome.reason}")
        elif self._screen.is_terminal and self.keyboard.is_terminal:
            show_banner(self._screen, outcome, self.tr)
            return outcome
        elif sealed is not None:
            show_outcome(self._screen, sealed)
        if sealed is None:
            lead = "" if refused else f"ERROR  {outcome.serial}  "
            self._errors.print(lead + outcome.reason)
        return outcome

    def _test(self, unit: Unit, more: bool) -> Outcome:
        over, admitted = threading.Event(), None
        screen = console() if self._as_json else self._screen
        screen.quiet = self._as_json
        display = UnitDisplay(screen, self._pace, self.tr)

        def listen(message: AnyMessage) -> None:
            nonlocal admitted
            if isinstance(message, Admitted):
                admitted = message
                self._pace.begin()
                for line in filter(None, (attempt_phrase(message), *message.warnings)):
                    self.say(line)
            elif isinstance(message, Traffic):
                display.pause()
                print(message.line, file=sys.stderr)
            elif isinstance(message, Ask):
                display.pause()
                threading.Thread(target=self._ask, args=(message, over), daemon=True).start()
            else:
                if isinstance(message, StepBegan):
                    self._pace.step(message)
                display(message)

        with self._stop_on_signals():
            try:
                with display:
                    sealed = self._runner.test(unit, listen, more=more)
            finally:
                over.set()
            if sealed.record.verdict == Verdict.PASS:
                self._pace.learn()
            return self.tell(Outcome.of(sealed, admitted))

    def _ask(self, ask: Ask, over: threading.Event) -> None:
        """In a thread, so that the runner still hears Ctrl-C and keeps the deadline."""
        tr = self.tr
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
                    self._runner.answer(ask, yes)
                    return
                self.say(prompt, end="")

    def _approve(self, needed: ApprovalNeeded, unit: Unit) -> None:
        # --reason serves once: one reason must not clear every hold of a long run.
        reason, self._reason, tr = self._reason, "", self.tr
        attended = self.keyboard.is_terminal
        if not reason and attended:
            for block in needed.blocks:
                self.say(block.message)
            self.keyboard.discard_typed()
            self.say(tr("Why may testing go on?") + " ", end="")
            reason = self.keyboard.wait() or ""
        elif not reason:
            raise needed
        pin = os.environ.get(PIN_VARIABLE, "")
        if reason and not pin and self._runner.guard.config.policy.lead_pin_hash:
            if not attended:
                raise RefusedError(f"{needed} It needs the lead's PIN too, in {PIN_VARIABLE}.")
            with suppress(EOFError):
                pin = getpass.getpass(tr("Lead's PIN") + ": ")
        self._runner.approve(needed.blocks, reason, pin, unit.operator)

    @contextmanager
    def _stop_on_signals(self) -> Iterator[None]:
        def stop(number: int, _: object) -> None:
            self.interrupted = True
            self._runner.stop(signal_reason(number))

        before = {number: signal.signal(number, stop) for number in STOP_SIGNALS}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
