"""A lot run behind the panel's source, in this process, with scripted verdicts for speed.

Only the pytest session is left out: admission, the guard, the verdict rule and the store are real.
"""

import threading
import time
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from ccd_reports.journal import Ending, JournalWriter, Preamble
from ccd_reports.record import Bin, Event, Header, Untested
from ccd_reports.verdict import conclude
from ccd_station.config.setup import Setup, Unit
from ccd_station.guard.messages import Ready
from ccd_station.guard.supervision import SessionEnd
from ccd_station.limits.reader import read_bins
from ccd_station.limits.revisions import Release
from ccd_station.panel.source import PanelSource
from ccd_station.production.choices import ChoicesFile
from ccd_station.production.handler_setup import with_handler
from ccd_station.production.site_runs import lot_runs, run_together, shut_down
from ccd_station.runner.runner import Runner
from support.attempts import reading
from support.panels import PATIENCE_S

GRADE = Bin(20, "Grade B", 6, "", passes=True)
ENTRIES = {
    "good": reading(),
    "grade": reading(value=9.0, bin=GRADE.number, grade=True),
    "bad": reading(value=9.0, bin=4),
    "open": reading(value=9.0, bin=2),
    "fault": Event("fault", "The DMM did not answer.", "dmm"),
    "stop": Event("stop", "The operator pressed Stop."),
}


class Shift:
    """`chip` names the entry that the next unit records. `records` grows with each unit."""

    def __init__(self, station, results, monkeypatch, by_handler=False):
        self.chip, self.bench_state, self.records = "good", "safe", []
        self._setup = Setup.resolve("tda9962", station=station.root, results=results)
        self._setup = replace(self._setup, by_handler=by_handler)
        monkeypatch.setattr("ccd_station.production.socket_tester.Runner", self._runner)
        self._begin({"part": "tda9962"})

    @property
    def state(self):
        """Once the unit under test, if any, is over."""
        deadline = time.monotonic() + PATIENCE_S
        while any(lot.state.phase in ("running", "preparing") for lot in self.lot.sites):
            assert time.monotonic() < deadline
            time.sleep(0.002)
        return self.lot.state

    def during_test(self, site, stop_reason):
        """What the unit records, and how it leaves the bench."""
        return self.chip, self.bench_state

    def restart(self):
        self.end()
        self._begin({})

    def end(self):
        shut_down(self.lot.sites, "The shift is over.")
        self._thread.join()

    def _begin(self, given):
        memory = ChoicesFile(self._setup)
        lots = lot_runs(self._setup, memory.recall(given), Unit(""), memory)
        self.sources = [PanelSource(lot) for lot in lots]
        self.lot, self.source = lots[0], self.sources[0]
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        lots, by_handler = self.lot.sites, self._setup.by_handler
        with with_handler(lots, self.sources, {}) if by_handler else nullcontext() as fed:
            run_together(lots, fed or self.sources)

    def _runner(self, setup):
        return _ScriptedRunner(setup, self)


class _ScriptedRunner(Runner):
    def __init__(self, setup, shift):
        super().__init__(setup)
        self._shift = shift

    def warm_up(self):
        assert self.guard is not None  # Asking for it claims the bench.
        return Ready((), Release(Path("part.csv"), "", "", ()))

    def run(self, start, listener, stop_reason, *, more):
        unit, placement = start.unit, start.placement
        header = Header(
            **{name: getattr(unit, name) for name in ("serial", "lot", "operator")},
            **{name: getattr(placement, name) for name in ("stage", "run_type", "attempt")},
            **dict.fromkeys(("limits_file", "limits_sha256", "plan_sha256"), "x"),
            attempt_id=start.attempt_id,
            part=self.setup.part,
            station=start.config.name,
            site=start.config.site or 1,
            started=datetime.now(UTC),
        )
        due = (Untested(name="gain", why="not reached", basis="house"),)
        bins = (*read_bins(self.setup.folder.limits), GRADE)
        chip, bench_state = self._shift.during_test(header.site, stop_reason)
        start.staging.mkdir()
        writer = JournalWriter(
            start.staging, Preamble(header=header, due=due, excused=(), bins=bins)
        )
        for entry in (*unit.events, ENTRIES[chip]):
            writer.add(_plain(entry))
        writer.add(Ending(bench_state=bench_state, duration_s=1.0, bench_s=1.0))
        writer.close()
        self.guard.store.seal(start.staging, conclude(writer.journal))
        sealed = self.guard.settle(start, SessionEnd(finished=True))
        self._shift.records.append(sealed.record)
        return sealed


def _plain(entry):
    return (
        Event(entry.kind, str(entry.message), entry.source) if isinstance(entry, Event) else entry
    )
