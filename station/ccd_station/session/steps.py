"""The pytest plugin that runs a unit's tests, and records the outcome of each."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress

import pytest

from ccd_instruments import InstrumentError
from ccd_reports.record import Event, Measurement, StepOutcome, storable
from ccd_reports.verdict import describe_failure, standing
from ccd_station.errors import NoAnswerError, OverloadError, PlanError, Stopped
from ccd_station.guard.messages import AnyMessage, StepBegan, StepEnded
from ccd_station.language.phrase import Phrase
from ccd_station.session.attempt import Attempt
from ccd_station.session.check import UnitFailed
from ccd_station.session.planned_test import PlannedTest
from ccd_station.session.pytest_log import NO_VERDICT
from ccd_station.session.repeats import RepeatFinder

_OUTCOMES: dict[str, StepOutcome] = {"fault": "error", "stop": "stopped", "gap": "skipped"}
_SAMPLE = 3


class Steps:
    _attempt: Attempt
    _test: PlannedTest

    def __init__(self, tell: Callable[[AnyMessage], None]) -> None:
        self._tell = tell
        self._first_measurement = 0
        self._repeats = RepeatFinder()
        self._calls = self._count = 0

    def run_all(self, session: pytest.Session, attempt: Attempt) -> None:
        self._attempt = attempt
        session.config.pluginmanager.register(self._repeats)
        tests = [t for t in attempt.plan.tests if attempt.plan.is_due(t, attempt.lot_position)]
        self._count = len(tests)
        if self._count < len(attempt.plan.tests):  # So that pytest's summary adds up.
            left_out = [test.item for test in attempt.plan.tests if test not in tests]
            session.config.hook.pytest_deselected(items=left_out)
        for index, test in enumerate(tests):
            if attempt.over or session.shouldstop or session.shouldfail:
                if not attempt.over:
                    attempt.add(Event("gap", "pytest stopped early."))
                break
            self._tell(StepBegan(test.title, index, len(tests), test.case))
            self._run(test, tests[index + 1].item if index + 1 < len(tests) else None)

    def power_down(self) -> None:
        self._tell(StepBegan(str(Phrase("Power down")), self._count, self._count))
        self._attempt.power_down()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self) -> Generator[None, None, None]:
        with self._plan_code():
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self) -> Generator[None, None, None]:
        attempt = self._attempt
        self._calls += 1
        with self._plan_code():
            attempt.site.sharing.begin_test(self._test.needs_scope, self._test.has_bench)
            yield
            if self._has_something_to_confirm():
                attempt.confirm_bench()
        self._fail_if_judged_bad()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(self) -> Generator[None, None, None]:
        with self._plan_code():
            return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        attempt, failure = self._attempt, call.excinfo
        if hasattr(report, "wasxfail") or (
            call.when == "setup" and item.get_closest_marker("xfail")
        ):
            attempt.add(Event("gap", f"{item.name} is marked as expected to fail."))
        elif failure and failure.errisinstance(pytest.skip.Exception):
            if not attempt.over:
                attempt.add(Event("gap", f"{item.name} was skipped: {failure.value}"))
        elif failure and not isinstance(failure.value, _Recorded):
            own = [entry for entry in failure.traceback if entry.path == item.path]
            place = f"{item.path.name}:{own[-1].lineno + 1}" if own else item.name
            attempt.note_trouble(failure.value, place)
        elif not failure and report.failed:
            attempt.add(Event("fault", f"{item.name} was failed by a pytest hook.", "plan"))
        elif failure and isinstance(failure.value, _Interrupted):
            report.outcome = "skipped"
            report.longrepr = (item.location[0], (item.location[1] or 0) + 1, str(failure.value))
        if report.failed and not self._failures():
            report.keywords[NO_VERDICT] = True  # type: ignore[index]
        return report

    def _run(self, test: PlannedTest, next_item: pytest.Item | None) -> None:
        attempt, journal = self._attempt, self._attempt.journal
        self._first_measurement, first_event = len(journal.measurements), len(journal.events)
        if reason := self._reason_to_skip(test):
            test.item.add_marker(pytest.mark.skip(reason))
        attempt.step, attempt.in_experiment = test.item.name, test.is_experiment
        self._test = test
        self._calls = 0
        attempt.failed_at = None
        # pytest would not tear a test down if a plugin has listed it twice in a row.
        next_item = None if next_item is test.item else next_item
        test.item.ihook.pytest_runtest_protocol(item=test.item, nextitem=next_item)
        # Again after the teardown, if a fixture has measured there.
        with suppress(Stopped, OverloadError, InstrumentError):
            if attempt.unconfirmed and not attempt.over:
                attempt.confirm_bench()
        if attempt.site.sharing.held:
            with suppress(Stopped, InstrumentError), attempt.site.operation():
                attempt.site.sharing.give_back_idle(test_is_over=True)
        unexplained = not any(e.kind in _OUTCOMES for e in journal.events[first_event:])
        calls = self._calls + self._repeats.earlier_copies(test.item)
        if calls != 1 and unexplained and not attempt.over:
            name = getattr(test.item, "originalname", test.item.name)
            attempt.add(Event("gap", f"A pytest plugin ran {name} {calls} times."))
        measured, failures = journal.measurements[self._first_measurement :], self._failures()
        attempt.over |= any(map(attempt.stops_unit, failures))
        trouble = [_OUTCOMES[e.kind] for e in journal.events[first_event:] if e.kind in _OUTCOMES]
        outcome: StepOutcome = "failed" if failures else trouble[0] if trouble else "passed"
        step = attempt.end_step(test.item.name, test.title, outcome)
        sample = tuple(map(storable, failures or measured[:_SAMPLE]))
        self._tell(StepEnded(step, len(measured), sample))

    def _has_something_to_confirm(self) -> bool:
        return self._attempt.site.state == "live" or self._attempt.unconfirmed

    def _reason_to_skip(self, test: PlannedTest) -> str:
        if obstacle := self._attempt.plan.obstacle(test, self._attempt.site.abilities):
            return obstacle
        if test.powers_chip and (owed := self._attempt.owed.names):
            return f"the chip may not be powered until {', '.join(sorted(owed))} has passed"
        return ""

    def _failures(self) -> list[Measurement]:
        measured = self._attempt.journal.measurements[self._first_measurement :]
        return [m for m in standing(measured) if m.rejects]

    def _fail_if_judged_bad(self) -> None:
        if failures := self._failures():
            failed = _Recorded("\n".join(map(describe_failure, failures)), pytrace=False)
            raise failed.with_traceback(self._attempt.failed_at) from None

    @contextmanager
    def _plan_code(self) -> Iterator[None]:
        """Let a stop interrupt the plan, and show our own exceptions without a traceback."""
        stop = self._attempt.site.stop
        try:
            with stop.exposure(True):
                if not self._attempt.over:
                    stop.poll()
                yield
        except UnitFailed:
            self._fail_if_judged_bad()
        except (Stopped, OverloadError, NoAnswerError, InstrumentError, PlanError) as trouble:
            self._attempt.note_trouble(trouble)
            self._fail_if_judged_bad()
            ending = _Interrupted if isinstance(trouble, Stopped) else _Recorded
            raise ending(str(trouble), pytrace=False) from None


class _Recorded(pytest.fail.Exception):  # type: ignore[misc,name-defined]
    """Fails a test for a cause that the journal already has."""


class _Interrupted(_Recorded):
    """Ends a test that was stopped, which pytest then counts as skipped and not as failed."""
