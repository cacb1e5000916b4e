"""A shift at the terminal: scans, from a person or a pipe, until the input ends."""

import queue
from contextlib import closing, suppress
from datetime import UTC, datetime

from msgspec.structs import replace

from ccd_reports import ReportError
from ccd_reports.store import Store
from ccd_station.cli.testing import Terminal
from ccd_station.config.setup import LONGEST_NAME, Unit, require_plain_text
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase
from ccd_station.production.button import POLL_S, FixtureWatch
from ccd_station.production.lot_summary import save_summary
from ccd_station.production.numbering import next_serial
from ccd_station.production.outcome import NOT_PRODUCTION, Outcome
from ccd_station.production.scans import Scan, read_scan
from ccd_station.production.tally import Lot, Tally
from ccd_station.production.tester import Tester

_RETEST = "r"


class Shift:
    def __init__(self, runner: Tester, terminal: Terminal, blank: Unit) -> None:
        """`blank` is every unit but for its serial."""
        self._runner, self._terminal, self._unit = runner, terminal, blank
        self._setup, self._config = runner.setup, runner.guard.config
        self._store = Store(runner.setup.results)
        self._attended = terminal.keyboard.is_terminal
        self._last: Outcome | None = None
        self._tally = self._count_lot()

    def work(self) -> None:
        terminal = self._terminal
        if self._attended and (trial := NOT_PRODUCTION.get(self._tally.lot.run_type)):
            terminal.say(f"{terminal.tr('NOT PRODUCTION')} · {terminal.tr(trial)}")
        try:
            with terminal.keyboard.ending_lines_at_tabs():
                while not terminal.interrupted and (line := self._next_line()) is not None:
                    try:
                        self._take(read_scan(line, self._config.policy))
                    except (RefusedError, ReportError) as error:
                        terminal.tell(Outcome.of_error("", error))
        except KeyboardInterrupt:
            terminal.say("")

    def _next_line(self) -> str | None:
        terminal, keyboard = self._terminal, self._terminal.keyboard
        terminal.tell_notices()
        if not self._attended:
            return keyboard.wait()
        if not self._config.policy.number_units:
            terminal.say(Phrase("Scan a serial (Ctrl-C ends):"), end=" ")
            return keyboard.wait()
        terminal.say(Phrase("Enter tests the next chip, and r this one again (Ctrl-C ends):"), " ")
        if self._last is not None and (self._last.sealed is None or self._last.may_be_live):
            return keyboard.wait()  # We may not hold the bench, or must leave it alone.
        with closing(FixtureWatch()) as fixture:
            while fixture.poll(self._runner.guard) != "pressed":
                with suppress(queue.Empty):
                    return keyboard.line(POLL_S)
        terminal.say("")
        return ""

    def _take(self, scan: Scan) -> None:
        if scan.kind == "serial":
            self._test(scan.text)
        elif scan.kind == "part":
            raise RefusedError("The terminal keeps to one part; end it, and give another --part.")
        else:
            require_plain_text(scan.kind, scan.text, LONGEST_NAME)
            ends_lot = scan.kind == "lot" and (scan.text != self._unit.lot or not scan.text)
            if ends_lot:
                self._end_lot()
            self._unit = replace(self._unit, **{scan.kind: scan.text})
            if ends_lot:
                self._tally, self._last = self._count_lot(), None

    def _test(self, serial: str) -> None:
        if self._config.policy.number_units:
            if serial.lower() == _RETEST:
                if self._last is None:
                    raise RefusedError(Phrase("No chip has been tested yet."))
                serial = self._last.serial
            serial = serial or next_serial(self._store, self._config.name, self._unit.lot)
        if not serial:
            return
        self._last = self._terminal.test(replace(self._unit, serial=serial))
        self._terminal.keyboard.discard_typed()  # A scan made during the test starts nothing.
        if self._last.sealed is not None:
            self._tally.add(self._last.sealed)
            if self._attended:
                self._tell_counts()

    def _tell_counts(self) -> None:
        tr, counts = self._terminal.tr, self._tally.counts
        first_pass, rate = counts.first_pass_yield, counts.units_per_hour
        figures = {
            tr("Tested"): counts.units,
            tr("Good"): counts.passed,
            tr("Bad"): counts.failed,
            tr("First-pass yield"): "–" if first_pass is None else f"{100 * first_pass:.1f} %",
            tr("Units an hour"): "–" if rate is None else round(rate),
        }
        self._terminal.say("   " + " · ".join(f"{name} {n}" for name, n in figures.items()))

    def _end_lot(self) -> None:
        if not self._tally.recent:
            return
        tr, name = self._terminal.tr, self._config.name
        summary = save_summary(self._setup, self._tally, name, self._unit.operator, tr)
        trays = (f"{tr('Tray {number}', number=t.number)}: {t.chips}" for t in summary.trays)
        ended = tr("Lot {lot} has ended", lot=self._unit.lot or "–")
        self._terminal.say("\n  ".join((ended, *trays, f"{tr('Report')}: {summary.html}")))

    def _count_lot(self) -> Tally:
        setup = self._setup
        lot = Lot(setup.part, setup.stage, self._unit.lot, setup.run_type_on(self._config))
        return Tally(self._store.index, lot, since=datetime.now(UTC))
