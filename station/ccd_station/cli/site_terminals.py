"""A list of serials on a bench with several sites: they fill the sites in order, side by side."""

import signal
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

from ccd_reports import Verdict
from ccd_station.cli.terminal import Terminal
from ccd_station.guard.messages import Ask, Traffic
from ccd_station.language.phrase import Phrase
from ccd_station.production.admission import Admitted
from ccd_station.production.approvals import ApprovalNeeded
from ccd_station.production.lot_run import LotRun
from ccd_station.production.requests import Approve, Prepare, Request, StartUnit
from ccd_station.production.socket_tester import Progress
from ccd_station.production.unit_result import UnitResult
from ccd_station.site.stop import STOP_SIGNALS, signal_reason

_SCREEN, _KEYBOARD = threading.RLock(), threading.Lock()


class SiteTerminal(Terminal):
    """All that it says names its site, and it shows no progress bar."""

    def hear(self, progress: Progress) -> None:
        if isinstance(progress, Admitted | Ask | Traffic):
            super().hear(progress)

    def say(self, text: str, end: str = "\n") -> None:
        with _SCREEN:
            super().say(Phrase("Site {site}: {text}", site=self.lot.setup.site, text=text), end)

    def tell(self, result: UnitResult) -> None:
        with _SCREEN:
            screen = self._errors if self.as_json or result.sealed is None else self._screen
            if not (self.as_json and result.sealed and result.sealed.record.verdict.judged):
                screen.print(self.lot.tr(Phrase("Site {site}", site=self.lot.setup.site)))
            super().tell(result)

    def _ask(self, ask: Ask, over: threading.Event) -> None:
        with _KEYBOARD:
            if not over.is_set():
                super()._ask(ask, over)

    def _prompt_for_approval(self, needed: ApprovalNeeded, reason: str, pin: str) -> Request:
        """Ctrl-C could not end a prompt on this thread, so the reason must come as an option."""
        for block in needed.blocks:
            self.say(block.message)
        return Approve(reason, pin, by_person=False)


def run_side_by_side(
    lots: Sequence[LotRun],
    serials: Sequence[str],
    repeat: int,
    as_json: bool,
    reason: str,
) -> int:
    """`lots` has a run for each site. Return the highest exit status."""
    terminals = []
    for place, lot in enumerate(lots[: len(serials)]):
        *earlier, last = (each for each in serials[place :: len(lots)] for _ in range(repeat))
        starts: list[Request] = [Prepare(), *map(StartUnit, earlier), StartUnit(last, more=False)]
        terminals.append(SiteTerminal(lot, starts, as_json, reason))

    def stop(number: int, _: object) -> None:
        for terminal in terminals:
            terminal.lot.shut_down(signal_reason(number))

    with ExitStack() as restore:
        for number in STOP_SIGNALS:
            restore.callback(signal.signal, number, signal.signal(number, stop))
        pool = restore.enter_context(ThreadPoolExecutor(len(terminals)))
        runs = [pool.submit(terminal.lot.run, terminal) for terminal in terminals]
        while wait(runs, 0.1).not_done:  # On Windows only a wait that ends lets a signal in.
            pass
    for run in runs:
        run.result()
    untested = any(isinstance(each, StartUnit) for t in terminals for each in t.pending)
    return max(Verdict.ABORTED.exit_status * untested, *(each.status for each in terminals))
