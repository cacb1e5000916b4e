"""A shift at the terminal: scans, from a person or a pipe, until the input ends."""

import queue

from ccd_station.cli.terminal import Terminal
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase
from ccd_station.production import requests
from ccd_station.production.lot_run import LotRun
from ccd_station.production.lot_summary import LotSummary
from ccd_station.production.requests import Request, StartUnit
from ccd_station.production.scans import read_scan
from ccd_station.production.source import Reply, Source
from ccd_station.production.unit_result import NOT_PRODUCTION, UnitResult

_RETEST, _NEXT = "r", "n"


class Scanner(Terminal):
    def __init__(self, lot: LotRun, as_json: bool, reason: str) -> None:
        super().__init__(lot, [requests.Prepare()], as_json, reason)
        self.attended = self.keyboard.is_terminal
        self._has_prompted = False
        self._last_serial = ""

    def work(self, source: Source | None = None) -> int:
        self.tell_if_trial()
        with self.keyboard.ending_lines_at_tabs():
            return super().work(source)

    def tell_if_trial(self) -> None:
        lot = self.lot
        if self.attended and (trial := NOT_PRODUCTION.get(lot.setup.run_type_on(lot.state.config))):
            self.announce(f"{lot.tr('NOT PRODUCTION')} · {lot.tr(trial)}")

    def await_request(self, wait_s: float) -> Request | None:
        if self.attended and not self._has_prompted:
            self.say(self._prompt(), end=" ")
        self._has_prompted = True
        try:
            line = self._next_line(wait_s)
            self._has_prompted = False
            return requests.Finish() if line is None else self._meaning(line)
        except requests.LabelReadAgain as label:
            self.say(label.args[0])
        except RefusedError as refusal:
            self.tell(UnitResult.of_error("", refusal))
        except queue.Empty:
            pass
        return None

    def receive(self, request: Request, reply: Reply) -> None:
        super().receive(request, reply)
        self._has_prompted = False
        if isinstance(reply, LotSummary):
            self._last_serial = ""
            self.tell_trays(reply)
        elif isinstance(reply, UnitResult) and reply.sealed is not None:
            self._last_serial = reply.serial
            if self.attended:
                self._tell_counts()
        if isinstance(request, StartUnit):
            self._discard_early_scans()

    def _next_line(self, wait_s: float) -> str | None:
        return self.keyboard.line(wait_s)

    def _discard_early_scans(self) -> None:
        self.keyboard.discard_typed()  # A scan made during the test starts nothing.

    def _prompt(self) -> str:
        if self.lot.state.start_retests:
            return Phrase("Enter tests this chip again, and n the next one (Ctrl-C ends):")
        if self.lot.state.config.policy.number_units:
            return Phrase("Enter tests the next chip, and r this one again (Ctrl-C ends):")
        return Phrase("Scan a serial (Ctrl-C ends):")

    def _meaning(self, line: str) -> Request | None:
        state = self.lot.state
        scan, numbered = read_scan(line, state.config.policy), state.config.policy.number_units
        if scan == ("lot", "") and not state.choices.lot:
            return requests.EndLot()
        if numbered and line.lower() == _RETEST:
            if not (serial := self._last_serial or state.socket.to_retest):
                raise RefusedError(Phrase("No chip has been tested yet."))
            return StartUnit(serial)
        if scan == ("serial", "") and not numbered:
            return None
        if not self.attended:  # A program means each line just as it is.
            return requests.label_scanned(line, state) or StartUnit(scan.text or None)
        if numbered and line.lower() == _NEXT:
            return StartUnit()
        return requests.code_scanned(line, state, self.lot.setup.folder.parts)

    def _tell_counts(self) -> None:
        tr, counts = self.lot.tr, self.lot.state.counts
        first_pass, rate = counts.first_pass_yield, counts.units_per_hour
        figures = {
            tr("Tested"): counts.units,
            tr("Good"): counts.passed,
            tr("Bad"): counts.failed,
            tr("First-pass yield"): "–" if first_pass is None else f"{100 * first_pass:.1f} %",
            tr("Units an hour"): "–" if rate is None else round(rate),
        }
        self.announce("   " + " · ".join(f"{name} {n}" for name, n in figures.items()))
