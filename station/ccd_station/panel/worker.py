"""The one thread that has the runner: it tests units, and watches the fixture between them."""

import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from datetime import UTC, datetime
from typing import TypeVar

from msgspec.structs import replace

from ccd_reports import ReportError, Verdict, read_record
from ccd_reports.store import Store
from ccd_station.config.setup import LONGEST_NAME, Chips, Setup, Unit, require_plain_text
from ccd_station.errors import RefusedError
from ccd_station.guard.messages import Admitted, AnyMessage, Ask, StepBegan
from ccd_station.language.phrase import Phrase
from ccd_station.language.translator import Translator
from ccd_station.panel.choices import ChoicesFile
from ccd_station.panel.state import SharedState, State
from ccd_station.production.approvals import ApprovalNeeded, Block
from ccd_station.production.button import POLL_S, FixtureWatch
from ccd_station.production.lot_summary import LotSummary, save_summary
from ccd_station.production.numbering import next_serial
from ccd_station.production.outcome import Outcome
from ccd_station.production.pace import Pace
from ccd_station.production.tally import Lot, Tally
from ccd_station.production.tester import Tester

T = TypeVar("T")
_NOTICES_S = 1.0
_STOPPED = Phrase("The operator pressed Stop.")
_NOTHING_SHOWN = {"serial": "", "outcome": None, "ended_lot": None, "admitted": None}


class Worker:
    """`submit`, `accept`, `stop`, `answer` and `shut_down` are for other threads."""

    def __init__(
        self, setup: Setup, given: dict[str, str], tags: dict[str, str], chips: Chips
    ) -> None:
        """`given` is what the command line sets, in place of what was remembered."""
        self.setup, self._tags, self._chips = setup, tags, chips
        self.store, self.pace = Store(setup.results), Pace()
        config = setup.load_config()
        self._file = ChoicesFile(setup, config)
        choices, parts = self._file.read(), setup.folder.parts_for(config)
        if choices.part not in parts:
            choices = replace(choices, part=parts[0] if len(parts) == 1 else "")
        choices = replace(choices, **self._checked(given))
        try:
            self.tr = Translator(setup.station, choices.language or config.policy.language)
        except RefusedError:  # The remembered language's catalogue may have gone.
            self.tr = Translator(setup.station, config.policy.language)
        self._file.write(choices)
        self.shared = SharedState(State(config, choices, preparing=bool(choices.part)))
        self.closing = ""
        self._jobs: queue.Queue[Callable[[], None]] = queue.Queue()
        self._runner: Tester | None = None
        self._tally: Tally | None = None
        self._fixture = FixtureWatch()
        self._holds_bench = False
        self._notices_due = 0.0

    def work(self) -> None:
        """Return after `shut_down`, with the bench off and released."""
        try:
            self.prepare()
            while not self.closing:
                try:
                    job = self._jobs.get(timeout=POLL_S)
                except queue.Empty:
                    job = self._watch
                job()
        finally:
            self._release()

    def submit(self, job: Callable[[], T]) -> Future[T]:
        done: Future[T] = Future()

        def run() -> None:
            try:
                done.set_result(job())
            except Exception as error:
                done.set_exception(error)

        self._jobs.put(run)
        return done

    def accept(self, serial: str) -> Future[tuple[int, str]]:
        """Clear the last verdict and queue a unit. The caller has checked that none is running."""
        admitted: Future[tuple[int, str]] = Future()
        self.pace.begin()
        fresh = {**_NOTHING_SHOWN, "serial": serial, "step": "", "stopping": False, "blocks": ()}
        self.shared.change(run=self.shared.state.run + 1, running=True, **fresh)
        self._jobs.put(lambda: self._test(serial, admitted))
        return admitted

    def stop(self) -> None:
        if runner := self._runner:
            runner.stop(self.closing or str(_STOPPED))

    def answer(self, ask: Ask, yes: bool) -> None:
        if runner := self._runner:
            runner.answer(ask, yes)

    def shut_down(self, reason: str) -> None:
        """Takes no lock, so a signal handler may call it."""
        self.closing = reason
        self.stop()

    def prepare(self) -> None:
        """Take the bench for the chosen part, and have a session waiting."""
        part = self.shared.state.choices.part
        if not part:
            return
        self.shared.change(preparing=True)
        self._fixture.close()
        try:
            if self._runner is None or self._runner.setup.part != part:
                self._release()
                self._runner, self.pace = Tester(replace(self.setup, part=part)), Pace()
                self.shared.change(defects=(), defect="")
            self._count_lot()
            self._warm_up(self._runner)
            self.clear()
        except Exception as error:
            self._show(Outcome.of_error("", error))
        self.shared.change(preparing=False)

    def clear(self) -> None:
        with self.shared.lock:
            if not self.shared.state.running:  # One may have been accepted meanwhile.
                self.shared.change(blocks=self._holds(), **_NOTHING_SHOWN)

    def choose(self, changes: dict[str, str]) -> None:
        before = self.shared.state.choices
        choices = replace(before, **self._checked(changes))
        tr = Translator(self.setup.station, choices.language) if "language" in changes else self.tr
        another_lot = (choices.part, choices.lot) != (before.part, before.lot)
        if another_lot:
            if self._tally is not None and self._tally.recent:
                self._save_summary(self._tally)  # Nobody pressed End lot, but its count is kept.
            choices = replace(choices, since=datetime.now(UTC))
        self._file.write(choices)
        self.tr = tr
        self.shared.change(choices=choices)
        if another_lot:
            self.prepare()

    def end_lot(self) -> LotSummary:
        if self._tally is None:
            raise RefusedError(Phrase("Choose the part first."))
        summary = self._save_summary(self._tally)
        choices = replace(self.shared.state.choices, lot="", since=summary.ended)
        self._file.write(choices)
        self.shared.change(choices=choices)
        self._count_lot()
        self.clear()
        self.shared.change(ended_lot=summary)
        return summary

    def approve(self, blocks: Sequence[Block], reason: str, pin: str) -> None:
        assert self._runner is not None
        self._runner.approve(blocks, reason, pin, self.shared.state.choices.operator)
        self.shared.change(blocks=())

    def _test(self, serial: str, admitted: Future[tuple[int, str]]) -> None:
        self._fixture.close()
        state, outcome, blocks = self.shared.state, None, None
        failure: Exception = RefusedError("The unit did not start.")

        def listen(message: AnyMessage) -> None:
            if isinstance(message, Admitted):
                # The guard lets no unit in until it has made the bench safe.
                self.shared.change(admitted=message, serial=serial, may_be_live=False)
                admitted.set_result((state.run, serial))
            elif isinstance(message, StepBegan):
                self.pace.step(message)
                self.shared.change(step=message.title)
            elif isinstance(message, Ask) and not self.shared.state.stopping:
                self.shared.change(ask=message)

        try:
            if self._runner is None:
                raise RefusedError(Phrase("Choose the part first."))
            self._warm_up(self._runner)
            self._runner.expect()
            if self.closing or self.shared.state.stopping:
                raise RefusedError(self.closing or _STOPPED)
            serial = serial or self._number()
            sealed = self._runner.test(self._unit(serial), listen)
            outcome = Outcome.of(sealed, self.shared.state.admitted)
            if sealed.record.verdict == Verdict.PASS:
                self.pace.learn()
            with suppress(OSError):  # A count must never cost a verdict.
                if self._tally is not None:
                    self._tally.add(sealed)
        except Exception as error:
            if isinstance(error, ApprovalNeeded):
                blocks = error.blocks
            else:
                outcome = Outcome.of_error(serial, error)
            failure = error
        with self.shared.lock:
            self._publish_counts()
            self.shared.change(
                running=False,
                ask=None,
                serial=serial,
                outcome=outcome,
                blocks=blocks or self._holds(),
                may_be_live=self.shared.state.may_be_live or bool(outcome and outcome.may_be_live),
            )
        if not admitted.done():
            admitted.set_exception(failure)

    def _unit(self, serial: str) -> Unit:
        state = self.shared.state
        chips = replace(self._chips, faults=(*self._chips.faults, *filter(None, [state.defect])))
        return Unit(serial, state.choices.lot, state.choices.operator, self._tags, chips=chips)

    def _number(self) -> str:
        state = self.shared.state
        if not state.config.policy.number_units:
            raise RefusedError(Phrase("Scan the chip's serial first."))
        return next_serial(self.store, state.config.name, state.choices.lot)

    def _warm_up(self, runner: Tester) -> None:
        self._holds_bench = False
        runner.warm_up()
        self._holds_bench = True
        config, state = runner.guard.config, self.shared.state
        if config != state.config:
            self.shared.change(config=config)
            if self.setup.run_type_on(config) != self.setup.run_type_on(state.config):
                self._count_lot()
        if config.simulator is not None and not state.defects:
            from ccd_station.simulation.models import load_model

            with suppress(RefusedError):  # A simulator served from elsewhere has its own model.
                model = load_model(runner.setup.folder, runner.setup.part)
                defects = (*model.DEFECTS, "empty_socket")
                self.shared.change(defects=defects, planted=self._chips.describe())

    def _watch(self) -> None:
        if (runner := self._runner) is None:
            return
        if self._holds_bench and not self.shared.state.may_be_live:
            self._heed(self._fixture.poll(runner.guard))
        if time.monotonic() >= self._notices_due:
            self._notices_due = time.monotonic() + _NOTICES_S
            notices = runner.notices()
            if problem := self._fixture.problem:
                notices.append(Phrase("The fixture's button is out of use: {why}", why=problem))
            if tuple(notices) != self.shared.state.notices:
                self.shared.change(notices=tuple(notices))

    def _heed(self, happened: str | None) -> None:
        with self.shared.lock:
            state = self.shared.state
            if happened is None or state.running:
                return
            if happened == "pressed" and state.config.policy.number_units:
                self.accept("")
            elif happened == "pressed":
                self.clear()
                self.shared.change(presses=state.presses + 1)
            elif state.outcome and state.outcome.verdict == Verdict.PASS:
                self.clear()  # The lid has closed on what may be another chip.

    def _holds(self) -> tuple[Block, ...]:
        with suppress(OSError):  # The next unit's admission reports it.
            if self._runner is not None and self._holds_bench:
                return tuple(self._runner.admission.holds(self.shared.state.choices.lot))
        return ()

    def _count_lot(self) -> None:
        state, setup = self.shared.state, self.setup
        lot = Lot(
            state.choices.part, setup.stage, state.choices.lot, setup.run_type_on(state.config)
        )
        self._tally = Tally(self.store.index, lot, state.choices.since)
        if passed := self._tally.last_pass:
            with suppress(ReportError):
                self.pace.recall(read_record(self.store.root / passed.folder))
        self._publish_counts()

    def _publish_counts(self) -> None:
        if self._tally is not None:
            self.shared.change(counts=self._tally.counts, recent=tuple(self._tally.recent))

    def _save_summary(self, tally: Tally) -> LotSummary:
        state = self.shared.state
        return save_summary(self.setup, tally, state.config.name, state.choices.operator, self.tr)

    def _show(self, outcome: Outcome) -> None:
        with self.shared.lock:
            if not (state := self.shared.state).running:
                live = state.may_be_live or outcome.may_be_live
                self.shared.change(serial="", outcome=outcome, blocks=(), may_be_live=live)

    def _checked(self, changes: dict[str, str]) -> dict[str, str]:
        checked = {name: text.strip() for name, text in changes.items()}
        for name, text in checked.items():
            require_plain_text(name, text, LONGEST_NAME)
        if "part" in checked:
            checked["part"] = self.setup.folder.part_named(checked["part"])
        return checked

    def _release(self) -> None:
        self._fixture.close()
        runner, self._runner, self._holds_bench = self._runner, None, False
        if runner is not None:
            runner.close()
