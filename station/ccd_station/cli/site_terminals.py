"""The terminal on a bench with several sites, which test side by side."""

import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from ccd_reports import Verdict
from ccd_station.cli.handler_terminal import HandlerTerminal
from ccd_station.cli.terminal import Terminal
from ccd_station.guard.messages import Ask, Traffic
from ccd_station.language.phrase import Phrase
from ccd_station.production.admission import Admitted
from ccd_station.production.approvals import ApprovalNeeded
from ccd_station.production.lot_run import LotRun
from ccd_station.production.requests import Approve, Prepare, Request, StartUnit
from ccd_station.production.site_runs import run_together, shut_down
from ccd_station.production.socket_tester import Progress
from ccd_station.production.source import Source
from ccd_station.production.unit_result import UnitResult
from ccd_station.site.stop import STOP_SIGNALS, signal_reason

_SCREEN, KEYBOARD = threading.RLock(), threading.Lock()


class SiteTerminal(Terminal):
    """All that it says names its site, and it shows no progress bar."""

    def hear(self, progress: Progress) -> None:
        if isinstance(progress, Admitted | Ask | Traffic):
            super().hear(progress)

    def say(self, text: str, end: str = "\n") -> None:
        with _SCREEN:
            super().say(Phrase("Site {site}: {text}", site=self.lot.site, text=text), end)

    def tell_of_site(self, result: UnitResult, site: int) -> None:
        with _SCREEN:
            screen = self._errors if self.as_json or result.sealed is None else self._screen
            if not (self.as_json and result.sealed and result.sealed.record.verdict.judged):
                screen.print(self.lot.tr(Phrase("Site {site}", site=site)))
            super().tell_of_site(result, site)

    def _ask(self, ask: Ask, over: threading.Event) -> None:
        with KEYBOARD:
            if not over.is_set():
                super()._ask(ask, over)

    def _prompt_for_approval(self, needed: ApprovalNeeded, reason: str, pin: str) -> Request:
        """Ctrl-C could not end a prompt on this thread, so the reason must come as an option."""
        for block in needed.blocks:
            self.say(block.message)
        return Approve(reason, pin, by_person=False)


class SiteHandlerTerminal(SiteTerminal, HandlerTerminal):
    def waits_for_reason(self) -> bool:
        """A site that alone is on hold lets the handler go on with the others."""
        is_held = any(block.kind == "hold" for block in self.lot.state.blocks)
        others_go_on = not all(site.state.blocks for site in self.lot.sites)
        return super().waits_for_reason() and bool(self._reason or not (is_held and others_go_on))


def work_together(
    terminals: Sequence[Terminal],
    sources: Sequence[Source] = (),
    meanwhile: Callable[[], None] | None = None,
) -> int:
    """Like `Terminal.work`, for the terminals of all the sites."""
    if len(terminals) == 1 and meanwhile is None:
        return terminals[0].work(*sources)
    lots, keyboard = [terminal.lot for terminal in terminals], terminals[0].keyboard
    for terminal in terminals:
        terminal.keyboard = keyboard  # Two readers would each get a part of a line.
    signals: set[int] = set()

    def stop(number: int, _: object) -> None:
        signals.add(number)
        shut_down(lots, signal_reason(number))

    with ExitStack() as restore:
        for number in STOP_SIGNALS:
            restore.callback(signal.signal, number, signal.signal(number, stop))
        run_together(lots, sources or terminals, meanwhile)
    untested = any(isinstance(each, StartUnit) for t in terminals for each in t.pending)
    is_cut_short = untested or bool(signals - {signal.SIGINT})
    return max(Verdict.ABORTED.exit_status * is_cut_short, *(each.status for each in terminals))


def serial_terminals(
    lots: Sequence[LotRun], serials: Sequence[str], repeat: int, as_json: bool, reason: str
) -> list[Terminal]:
    """The serials fill the sites in order. A site that gets none is left alone."""
    terminals: list[Terminal] = []
    for place, lot in enumerate(lots[: len(serials)]):
        *earlier, last = (each for each in serials[place :: len(lots)] for _ in range(repeat))
        starts: list[Request] = [Prepare(), *map(StartUnit, earlier), StartUnit(last, more=False)]
        kind = SiteTerminal if lots[1:] else Terminal
        terminals.append(kind(lot, starts, as_json, reason))
    return terminals
