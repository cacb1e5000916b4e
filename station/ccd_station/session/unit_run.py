"""The pytest plugin that makes a session into the test of one unit."""

from collections.abc import Generator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Protocol

import pytest

from ccd_reports import ReportError
from ccd_reports.record import Event, Verdict
from ccd_reports.store import Sealed
from ccd_station.bench.bench import Bench
from ccd_station.bench.dut import Dut
from ccd_station.bench.hands import Hands
from ccd_station.config.folder import EXPERIMENTS
from ccd_station.config.hookups import Hookup
from ccd_station.config.setup import Setup
from ccd_station.errors import REFUSED, RefusedError, Stopped
from ccd_station.guard.locks import hold_for_session
from ccd_station.guard.messages import (
    AnyMessage,
    Ask,
    Broken,
    Noted,
    Ready,
    Refused,
    Start,
    StepBegan,
    Traffic,
    Waiting,
)
from ccd_station.language.phrase import Phrase, pack
from ccd_station.limits.revisions import Release
from ccd_station.limits.table import LimitTable
from ccd_station.rack.playback import Playback
from ccd_station.session.attempt import Attempt
from ccd_station.session.burning import Burning
from ccd_station.session.check import Check
from ccd_station.session.discovery import SHELL, UNIT_RUN
from ccd_station.session.operator import Operator
from ccd_station.session.plan import Plan
from ccd_station.session.pytest_log import PytestLog
from ccd_station.session.steps import Steps
from ccd_station.session.unit_under_test import UnitUnderTest
from ccd_station.site.stop import StopSwitch

_WAS_A_SHELL, _WAS_A_PART = "This was a shell, not the plan.", "Only part of the plan was selected."


class Supervisor(Protocol):
    """The process that guards this session: the runner, or under plain pytest a watcher."""

    def await_unit(self, ready: Ready, stop: StopSwitch) -> Start | Refused | Broken | None: ...

    def tell(self, message: AnyMessage) -> None: ...

    def ask(self, ask: Ask) -> bool | None: ...

    def finish(self, conclusion: Sealed | Refused | Broken | None) -> None: ...


class UnitRun:
    __name__ = UNIT_RUN

    def __init__(
        self,
        setup: Setup,
        supervisor: Supervisor,
        table: LimitTable | None = None,
        playback: Playback | None = None,
    ) -> None:
        self._playback = playback
        self._setup, self._supervisor, self._table = setup, supervisor, table
        self._stop = StopSwitch()
        self._locks = ExitStack()
        self.plan: Plan | None = None
        self._attempt: Attempt | None = None
        self._conclusion: Sealed | Refused | Broken | None = None
        self._problems: list[str] = []
        self._left_out = 0
        # Compared with those that run, since a hook may drop a test without saying so.
        self._collected: list[pytest.Item] = []
        self._ran_to_the_end = False

    @pytest.fixture
    def bench(self) -> Bench:
        """Measures and forces. Asking for it alone does not power the chip."""
        return Bench(self.under_test.site)

    @pytest.fixture
    def hookup(self, request: pytest.FixtureRequest) -> Hookup:
        """The places of the leads and probes, to which the operator has just moved them."""
        return Hands(self.under_test.site).hook_up(getattr(request, "param", 1))

    @pytest.fixture
    def dut(self, request: pytest.FixtureRequest) -> Dut:
        """The chip, powered, with its inputs idle and its registers at their defaults."""
        if "hookup" in request.fixturenames and self.under_test.site.fixture.hookups:
            request.getfixturevalue("hookup")  # It would take the power away again.
        dut = Dut(self.under_test.site, Burning(self.under_test, self._unit))
        dut.reset()
        return dut

    @pytest.fixture(scope="session")
    @staticmethod
    def check(pytestconfig: pytest.Config) -> Check:
        """Records a value and judges it against the limit table."""
        unit_run = pytestconfig.pluginmanager.get_plugin(UNIT_RUN)
        assert isinstance(unit_run, UnitRun)
        return Check(unit_run.under_test)

    @pytest.fixture
    def operator(self) -> Operator:
        """Puts a yes-or-no question to the person at the station, and records the answer."""
        return self._operator

    @pytest.fixture
    def unit(self) -> UnitUnderTest:
        """The chip's serial, stage and attempt, and what its other stages measured."""
        return self._unit

    @pytest.hookimpl(tryfirst=True)
    def pytest_configure(self, config: pytest.Config) -> None:
        config.addinivalue_line("markers", "needs(*roles): the instruments that a test needs")
        config.addinivalue_line("norecursedirs", EXPERIMENTS)
        self._log = PytestLog(config)
        config.pluginmanager.register(self._log)

    def pytest_ignore_collect(self, collection_path: Path) -> bool | None:
        """A bench may have a plan of its own, which then takes the place of the part's."""
        setup, name = self._setup, collection_path.name
        if collection_path.parent != setup.folder.plans / setup.part:
            return None
        with suppress(RefusedError):  # It is told when the plan is loaded.
            plans = setup.folder.bench_plans(setup.part)
            own = plans.get(setup.load_config(addressed=False).fixture) if plans else None
            if name != own and (name in plans.values() or (own and name.startswith("test_"))):
                return True
        return None

    def pytest_sessionstart(self) -> None:
        self._log.capture()

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            lines = [
                line[1:].strip() for line in report.longreprtext.splitlines() if line[:2] == "E "
            ]
            cause = (
                " ".join(filter(None, (line.strip("^") for line in lines))) or report.longreprtext
            )
            self._problems.append(f"{report.nodeid}: {cause[-600:]}; mend the plan")
        self._left_out += report.skipped

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        self._collected.append(item)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool | None:
        if session.config.option.collectonly:
            return None
        steps = Steps(self._supervisor.tell)
        session.config.pluginmanager.register(steps)
        try:
            self.plan = plan = self._load_plan(session)
            ready = Ready(tuple(plan.warnings()), Release.of(plan.table))
            start = self._supervisor.await_unit(ready, self._stop)
            if not isinstance(start, Start):
                self._conclusion = start
                return True
            self._locks.enter_context(hold_for_session(start.locks))
            self._attempt = attempt = Attempt(
                plan, start, self._stop, self._tell_phrase, self._playback
            )
            self._unit = UnitUnderTest(attempt, start)
            self._operator = Operator(attempt, self._supervisor.ask)
            attempt.site.use_operator(self._operator.confirm)
            attempt.site.sharing.on_waiting = lambda now: self._supervisor.tell(Waiting(now))
            if self._setup.wire_trace:
                attempt.recorder.on_line = lambda line: self._supervisor.tell(Traffic(line))
            count = len(plan.tests)
            attempt.connect(lambda title: self._supervisor.tell(StepBegan(title, 0, count)))
        except (RefusedError, ReportError) as refusal:
            if self._attempt is not None:
                self._attempt.discard()
            self._attempt, self._conclusion = None, Refused.of(refusal)
            return True
        if self._left_out:
            is_shell = session.config.pluginmanager.has_plugin(SHELL)
            attempt.add(Event("gap", _WAS_A_SHELL if is_shell else _WAS_A_PART))
        elif any(test.is_experiment for test in plan.tests):
            attempt.add(Event("gap", "An experiment was run with the plan."))
        try:
            steps.run_all(session, attempt)
        finally:
            steps.power_down()  # Here, before any other hook can fail or hang.
        self._ran_to_the_end = True
        return True

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        if self._attempt is not None:
            self._attempt.note_trouble(Stopped(f"The plan ended pytest: {excinfo.value}"))

    def pytest_internalerror(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        if self._attempt is not None:
            self._attempt.note_trouble(excinfo.value, _hook_place(excinfo.value))
        elif self._conclusion is None:
            self._conclusion = Refused(describe_hook_error(excinfo.value))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, None, None]:
        """The seal comes after every other hook, since one that fails rules out a PASS."""
        attempt = self._attempt
        if attempt is not None and not self._ran_to_the_end:
            attempt.note_trouble(Stopped("pytest ended before the plan did."))
        self._log.silence()
        try:
            yield
        except BaseException as error:
            if attempt is None:
                raise
            # A terminal that is closed stops the unit, and then takes none of pytest's output.
            if not (self._stop.reason and isinstance(error, OSError)):
                attempt.add(Event("fault", describe_hook_error(error), "plan"))
        finally:
            self._conclude(session)

    @property
    def under_test(self) -> Attempt:
        assert self._attempt is not None
        return self._attempt

    def _tell_phrase(self, phrase: Phrase) -> None:
        self._supervisor.tell(Noted(pack(phrase)))

    def _load_plan(self, session: pytest.Session) -> Plan:
        chosen, whole = list(session.items), self._whole_plan_was_asked_for(session.config)
        self._left_out += not whole or not set(self._collected) <= set(chosen)
        if chosen and not whole and not self._problems:
            self._collect_whole_plan(session)
        if self._problems:
            raise RefusedError("\n".join(self._problems))
        by_id = {item.nodeid: item for item in self._collected}
        for item in chosen:
            by_id.pop(item.nodeid, None)
        plan = Plan(self._setup, chosen, list(by_id.values()), self._table)
        for row in plan.table.rows:
            _ = row.blank  # Worked out now, while nobody waits for a verdict.
        session.items = [test.item for test in plan.tests]
        session.testscollected = len(plan.tests)
        return plan

    def _collect_whole_plan(self, session: pytest.Session) -> None:
        """The protective tests may be in files that the command line did not name."""
        home = self._setup.folder.plans / self._setup.part
        session.config.option.ignore = session.config.option.ignore_glob = None
        for node in session.perform_collect([str(home)], genitems=False):
            list(session.genitems(node))

    def _whole_plan_was_asked_for(self, config: pytest.Config) -> bool:
        home = self._setup.folder.plans / self._setup.part
        narrowing = ("ignore", "ignore_glob", "lf", "stepwise", "setuponly", "setupplan")
        asked = [Path(config.invocation_params.dir, arg).resolve() for arg in config.args]
        return home.resolve() in asked and not any(config.getoption(o, None) for o in narrowing)

    def _conclude(self, session: pytest.Session) -> None:
        if self._attempt is not None:
            if self._stop.reason is not None:
                self._attempt.note_trouble(Stopped(self._stop.reason))
            try:
                self._conclusion = self._attempt.seal(self._log.page)
            except ReportError as error:
                self._conclusion = Broken(
                    f"The record was not saved, so there is no verdict. {error}"
                )
        self._locks.close()
        conclusion = self._conclusion
        if isinstance(conclusion, Sealed):
            session.exitstatus = conclusion.record.verdict.exit_status
        elif conclusion is not None:
            session.exitstatus = (
                REFUSED if isinstance(conclusion, Refused) else Verdict.ERROR.exit_status
            )
        self._supervisor.finish(conclusion)


def describe_hook_error(error: BaseException) -> str:
    return f"{_hook_place(error)} raised {type(error).__name__}: {error}; mend it"


def _hook_place(error: BaseException) -> str:
    traceback = error.__traceback__
    while traceback and traceback.tb_next:
        traceback = traceback.tb_next
    if traceback is None:
        return "A pytest hook"
    code = traceback.tb_frame.f_code
    return f"{code.co_name} at {Path(code.co_filename).name}:{traceback.tb_lineno}"
