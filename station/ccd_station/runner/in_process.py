"""Tests one unit in the calling process, for campaigns that test thousands on a simulator.

The session is the one that production runs, without pytest's log in its report. Nothing outside
could stop it if it hung, and every question of the plan is answered with yes.
"""

import io
import sys
import tempfile
from contextlib import closing, redirect_stdout
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pytest
from msgspec.structs import replace

from ccd_instruments.sim import Chip
from ccd_instruments.sim.client import SimulatorClient
from ccd_reports import Record, ReportError
from ccd_reports.names import new_attempt_id
from ccd_reports.store import Sealed
from ccd_station.config.setup import Chips, Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.guard.guard import Guard
from ccd_station.guard.messages import AnyMessage, Ask, Broken, Placement, Ready, Refused, Start
from ccd_station.guard.supervision import SessionEnd
from ccd_station.limits.table import LimitTable
from ccd_station.rack.playback import Playback
from ccd_station.session.arguments import pytest_arguments
from ccd_station.session.plan import Plan
from ccd_station.session.unit_run import UnitRun
from ccd_station.simulation.serve import serve
from ccd_station.site.stop import StopSwitch

# No sampled row is due on a lot's second unit.
ROUTINE_POSITION = 2


class Outcome(NamedTuple):
    record: Record
    # Ratings that were breached, and outputs that were left on.
    harm: list[str]


def load_plan(setup: Setup) -> Plan:
    """Collect a part's tests and read its table. No bench is touched."""
    return _Session(setup, None).plan


def run_unit(
    setup: Setup,
    config: StationConfig,
    serial: str,
    table: LimitTable | None = None,
    lot_position: int = 1,
) -> Record:
    """Test the chip that is on the bench of `config`, and keep no file.

    `table` takes the place of the part's own. `lot_position` decides which sampled rows are due.
    """
    with tempfile.TemporaryDirectory() as scratch:
        results = Path(scratch)
        placement = Placement(setup.run_type_on(config), setup.stage, lot_position=lot_position)
        start = _unkept_start(serial, placement, config, results)
        return _record_of(_Session(replace(setup, results=results), start, table))


def run_simulated(
    setup: Setup,
    config: StationConfig,
    serial: str,
    chips: Chips,
    *,
    table: LimitTable | None = None,
    lot_position: int = 1,
    model: type[Chip] | None = None,
) -> Outcome:
    """Like `run_unit`, on a simulated bench that is made for this chip alone."""
    server, served = serve(setup.folder, setup.part, config, chips, model=model)
    assert served.simulator is not None
    with closing(server), closing(SimulatorClient(served.simulator.address)) as simulator:
        simulator.call("insert", serial=serial)
        record = run_unit(setup, served, serial, table, lot_position)
        state = simulator.call("state")
    left_on = (f"{output} was left on" for output in state["live"])
    return Outcome(record, [*state["breaches"], *left_on])


def replay_unit(setup: Setup, config: StationConfig, playback: Playback) -> Record:
    """Test a recorded unit again, on its recording. Its record goes in the results of `setup`."""
    conditions = playback.recording.conditions
    placement = Placement("simulated", setup.stage, lot_position=conditions.lot_position)
    start = _unkept_start(conditions.serial, placement, config, setup.results)
    start = replace(start, prove_routes=conditions.prove_routes)
    return _record_of(_Session(setup, start, playback=playback))


def run_guarded_unit(guard: Guard, unit: Unit) -> Sealed:
    """Test a unit as a runner would, with the guard's marker, recovery and results folder."""
    start, end = guard.prepare(unit), SessionEnd()
    try:
        _Session(guard.setup, start)
    except RefusedError as refusal:
        end = SessionEnd(refusal=refusal.args[0])
    return guard.settle(start, end)


def _unkept_start(serial: str, place: Placement, config: StationConfig, results: Path) -> Start:
    unit, attempt_id = Unit(serial), new_attempt_id(serial)
    return Start(unit, place, attempt_id, config, results / "new", (), keeps_traffic=False)


def _record_of(session: "_Session") -> Record:
    conclusion = session.conclusion
    if isinstance(conclusion, Sealed):
        return conclusion.record
    raise ReportError(conclusion.message if conclusion else "The session left no record.")


class _Session:
    """Runs pytest, standing in for the runner. Raises RefusedError if the session refuses."""

    def __init__(
        self,
        setup: Setup,
        start: Start | None,
        table: LimitTable | None = None,
        playback: Playback | None = None,
    ) -> None:
        self._start, self._playback = start, playback
        self.conclusion: Sealed | Refused | Broken | None = None
        unit_run, loaded = UnitRun(setup, self, table, playback), set(sys.modules)
        arguments = [*pytest_arguments(setup, html_log=False), "--capture=no", "--tb=line"]
        if playback and (tests := playback.recording.conditions.tests):
            arguments[:1] = (f"{arguments[0]}/{test}" for test in tests if ".." not in test)
        # That plugin searches the whole process for garbage, which is mostly the caller's.
        arguments += ["-p", "no:unraisableexception"]
        with redirect_stdout(io.StringIO()) as log:
            pytest.main(arguments, [unit_run])
        # pytest would take these for the plans of the next station folder too.
        for name in sys.modules.keys() - loaded:
            if name.partition(".")[0] == setup.folder.plans.name:
                del sys.modules[name]
        if isinstance(self.conclusion, Refused):
            raise RefusedError(self.conclusion.message)
        if unit_run.plan is None:
            raise RefusedError(f"The plan could not be loaded: {log.getvalue()[-1500:]}")
        self.plan = unit_run.plan

    def await_unit(self, ready: Ready, stop: StopSwitch) -> Start | None:
        if self._playback:
            self._playback.on_stop = partial(setattr, stop, "reason")
        return self._start

    def tell(self, message: AnyMessage) -> None:
        """Nobody watches."""

    def ask(self, ask: Ask) -> bool | None:
        return self._playback.answer() if self._playback else True

    def finish(self, conclusion: Sealed | Refused | Broken | None) -> None:
        self.conclusion = conclusion
