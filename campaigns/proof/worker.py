"""Tests many chips in one pytest session, each with a bench and an attempt of its own."""

import io
import tempfile
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pytest

import ccd_station
from campaigns.proof.cases import Case
from campaigns.proof.trials import Evidence, Finding, Outcome, Prover, Trial
from ccd_instruments.sim.client import SimulatorClient
from ccd_reports.verdict import conclude
from ccd_station.config.policy import Policy
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.guard.messages import Placement, Start
from ccd_station.session.attempt import Attempt
from ccd_station.session.plan import Plan
from ccd_station.session.steps import Steps
from ccd_station.session.unit_run import UnitRun
from ccd_station.simulation.serve import serve


class Result(NamedTuple):
    case: Case
    evidence: Evidence
    cpu_s: float


def prove_all(station: Path, cases: Sequence[Case], seed: int) -> list[Result]:
    """The cases must all be of one part."""
    ini = Path(ccd_station.__file__).parent / "templates" / "pytest.ini"
    with tempfile.TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()) as log:
        setup = Setup(station=station, part=cases[0].part, results=Path(scratch), sim=True)
        session = _ManyUnits(setup, cases, seed)
        arguments = [
            str(setup.folder.plans / setup.part),
            *(f"--config-file={ini}", f"--rootdir={station}", f"--confcutdir={station}"),
            *("--disable-plugin-autoload", "-p", "no:cacheprovider"),
            *("--capture=no", "--quiet", "--tb=line"),
        ]
        pytest.main(arguments, plugins=[session])
    broken = Evidence([Finding("unproved", f"the session broke: {log.getvalue()[-1500:]}")])
    return session.results + [Result(case, broken, 0.0) for case in cases[len(session.results) :]]


class _ManyUnits(UnitRun):
    """Has the fixtures of a unit's session, and replaces its one unit with a loop."""

    def __init__(self, setup: Setup, cases: Sequence[Case], seed: int) -> None:
        super().__init__(setup, None)  # type: ignore[arg-type]
        self._cases, self._seed = cases, seed
        self.results: list[Result] = []

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self._session = session
        if self._problems:
            raise RefusedError("\n".join(self._problems))
        self._plan = Plan(self._setup, session.items)
        prover = Prover(self._plan.table.rows, self._test, self._seed)
        for case in self._cases:
            began = time.process_time()
            self.results.append(Result(case, prover.prove(case), time.process_time() - began))
        return True

    def pytest_internalerror(self) -> None:  # type: ignore[override]
        """pytest's own report is enough."""

    def pytest_sessionfinish(self) -> None:  # type: ignore[override]
        """Each trial has already been concluded."""

    def _test(self, trial: Trial) -> Outcome:
        setup, plan = self._setup, self._plan
        plan.use_table(replace(plan.table, rows=trial.rows))
        station = StationConfig(
            policy=Policy(stop_at_first_failure=trial.stop_at_first_failure),
            waivers=dict.fromkeys(plan.part.protective_checks, "one row is proved alone"),
        )
        with ExitStack() as stack:
            server, config = serve(setup.folder, setup.part, station, trial.chips)
            stack.callback(server.close)
            assert config.simulator is not None
            simulator = SimulatorClient(config.simulator.address)
            stack.callback(simulator.close)
            simulator.call("insert", serial=trial.serial)
            name = uuid.uuid4().hex
            start = Start(
                Unit("PROOF"),
                Placement("simulated", setup.stage),
                name,
                config,
                setup.results / name,
                (),
            )
            self._attempt = attempt = Attempt(plan, start, self._stop)
            stack.callback(attempt.discard)
            attempt.connect()
            self._run_steps(attempt)
            attempt.power_down()
            state = simulator.call("state")
            harm = [*state["breaches"], *(f"{output} was left on" for output in state["live"])]
            return Outcome(conclude(attempt.journal), harm)

    def _run_steps(self, attempt: Attempt) -> None:
        steps, plugins = Steps(lambda _: None), self._session.config.pluginmanager
        plugins.register(steps)
        steps.run_all(self._session, attempt)
        plugins.unregister(steps)
        # A unit that ends early leaves pytest set up for the test that was to follow.
        self._session._setupstate.teardown_exact(None)
