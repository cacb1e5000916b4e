"""Scans on a bench with several sites. A label such as SITE:2 says whose the next one is."""

import itertools
import queue
from collections.abc import Sequence
from contextlib import suppress

from ccd_station.cli.scanner import Scanner
from ccd_station.cli.site_terminals import KEYBOARD, SiteTerminal, work_together
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase
from ccd_station.production.lot_run import LotRun
from ccd_station.production.requests import Request
from ccd_station.production.scans import read_scan, read_site_label
from ccd_station.production.unit_result import UnitResult

_LOOK_S = 0.02


class _SiteScanner(SiteTerminal, Scanner):
    """Takes the lines that are dealt to its site."""

    def __init__(self, lot: LotRun, as_json: bool, reason: str) -> None:
        super().__init__(lot, as_json, reason)
        self.lines: queue.Queue[str | None] = queue.Queue()
        self._has_line = False

    @property
    def is_busy(self) -> bool:
        return bool(self.lines.unfinished_tasks) or self.lot.state.socket.running

    def await_request(self, wait_s: float) -> Request | None:
        if self._has_line:
            self._has_line = False
            self.lines.task_done()
        self._has_prompted = True
        return super().await_request(wait_s)

    def _next_line(self, wait_s: float) -> str | None:
        line, self._has_line = self.lines.get(timeout=wait_s), True
        return line

    def _discard_early_scans(self) -> None:
        """Those made meanwhile were for other sites."""


class SiteScanners:
    def __init__(self, lots: Sequence[LotRun], as_json: bool, reason: str) -> None:
        self._sites = {lot.site: _SiteScanner(lot, as_json, reason) for lot in lots}
        self._first = self._sites[lots[0].site]
        self._in_order = itertools.cycle(self._sites)
        self._named: int | None = None
        # A label that is for every site, and waits until they have all finished.
        self._label: str | None = None
        self._has_ended = False

    def work(self) -> int:
        """Run until the input ends, and return the exit status."""
        first = self._first
        first.tell_if_trial()
        if first.attended:
            first.announce(Phrase("Scan a site's label, such as SITE:1, then the chip's serial."))
        with first.keyboard.ending_lines_at_tabs():
            return work_together(list(self._sites.values()), meanwhile=self._deal)

    @property
    def _is_any_busy(self) -> bool:
        return any(site.is_busy for site in self._sites.values())

    def _deal(self) -> None:
        if self._label is None and not self._has_ended:
            with suppress(queue.Empty), KEYBOARD:
                self._take(self._first.keyboard.line(_LOOK_S))
        elif not self._is_any_busy:
            if self._label:
                self._first.lines.put(self._label)
                self._label = ""  # The next line must wait for it in turn.
            elif self._label is not None:
                self._label = None
            else:
                for site in self._sites.values():
                    site.lines.put(None)

    def _take(self, line: str | None) -> None:
        first, policy = self._first, self._first.lot.state.config.policy
        if line is None:
            self._has_ended = True
        elif (number := read_site_label(line, policy)) is not None:
            self._named = number
        elif read_scan(line, policy).kind != "serial":
            if first.attended and self._is_any_busy:
                first.announce(Phrase("Scan ignored: a test is running."))
            else:
                self._label = line
        elif read_scan(line, policy).text or policy.number_units:
            named, self._named = self._named, None
            if named is None and first.attended:
                first.announce(Phrase("Choose the site first, then scan the chip."))
            else:
                self._give(line, next(self._in_order) if named is None else named)

    def _give(self, line: str, number: int) -> None:
        site = self._sites.get(number)
        if site is None:
            refusal = RefusedError(Phrase("Site {site} is switched off.", site=number))
            self._first.tell_of_site(UnitResult.of_error(line, refusal), number)
        elif site.attended and site.is_busy:
            site.say(Phrase("Scan ignored: a test is running."))
        else:
            site.lines.put(line)
