"""The one loop over a lot: it takes requests from a source, tests chips, and keeps the counts."""

import time
from contextlib import suppress
from dataclasses import replace as changed
from datetime import UTC, datetime

from msgspec.structs import replace

from ccd_reports import ReportError, Verdict
from ccd_reports.store import Store
from ccd_station.config.setup import Setup, Unit
from ccd_station.errors import RefusedError
from ccd_station.guard.messages import Ask, StepBegan
from ccd_station.language.phrase import Phrase
from ccd_station.language.translator import Translator
from ccd_station.production import requests
from ccd_station.production.admission import Admitted
from ccd_station.production.approvals import ApprovalNeeded, Block
from ccd_station.production.choices import Choices, ChoicesFile, checked_choices
from ccd_station.production.lot_summary import LotSummary
from ccd_station.production.numbering import next_serial
from ccd_station.production.pace import Pace
from ccd_station.production.requests import Request, StartUnit
from ccd_station.production.site_group import SiteGroup
from ccd_station.production.socket_tester import Progress, SocketTester
from ccd_station.production.source import Reply, Source
from ccd_station.production.state import HandlerState, LotState, SharedState, SocketState
from ccd_station.production.unit_result import UnitResult

_POLL_S, _NOTICES_S = 0.025, 1.0
_STOPPED = Phrase("The operator pressed Stop.")
_NO_PART = Phrase("Choose the part first.")


class LotRun:
    """Any thread may call its public methods, other than `run`."""

    def __init__(
        self,
        setup: Setup,
        choices: Choices,
        blank: Unit,
        memory: ChoicesFile | None = None,
        beside: "LotRun | None" = None,
    ) -> None:
        """`blank` has every unit's tags and simulated chips. `memory` keeps changed choices.

        `beside` is the run of another site, with which this one shares its lot and its handler.
        """
        self.setup, self.blank, self._memory = setup, blank, memory
        self.store, self.pace, self.site = Store(setup.results), Pace(), setup.site or 1
        config = setup.load_config()
        language = choices.language or config.policy.language
        self.group: SiteGroup = beside.group if beside else SiteGroup(setup, language)
        self.group.join(self)
        self.sites, self.book = self.group.runs, self.group.book
        handler = HandlerState() if setup.by_handler else None
        state = LotState(config, choices, preparing=bool(choices.part), handler=handler)
        self.shared: SharedState = SharedState(state, beside.shared if beside else None)
        # Why the run is ending, once it is.
        self.closing = ""
        self._tester: SocketTester | None = None
        self._attended = self._has_prepared = False
        self._openings_at_block = 0
        self._notices_due = 0.0

    @property
    def state(self) -> LotState:
        return self.shared.state

    @property
    def tr(self) -> Translator:
        return self.group.tr

    @property
    def _is_loaded_by_hand(self) -> bool:
        return self._attended and not self.setup.by_handler

    def run(self, source: Source) -> None:
        """Return when the source finishes or after `shut_down`, with the bench off and released."""
        self._attended = source.attended
        try:
            while not self.closing:
                request = source.next_request(_POLL_S) or self._watch()
                if isinstance(request, requests.Finish):
                    break
                changes_lot = isinstance(request, requests.Choose | requests.EndLot)
                with self.group.turn_of(self, changes_lot) as is_behind:
                    if is_behind:
                        self._prepare()
                    if request is not None:
                        source.receive(request, self._carry_out(request, source))
        finally:
            self._release()

    def reserve(self, start: StartUnit) -> None:
        """Show the socket as busy, for a source that must do so before the loop gets to it."""
        with self.shared.lock:
            old = self.state.socket
            self.pace.begin()
            socket = changed(
                _cleared(old), run=old.run + 1, running=True, serial=start.serial or ""
            )
            self.shared.change(socket=socket, blocks=())

    def stop(self) -> None:
        """Have the unit under test power down and leave its record."""
        with self.shared.lock:
            self.pause_handler()
            if self.state.socket.running:
                self.shared.change_socket(stopping=True, ask=None)

    def pause_handler(self, cause: str | Exception = "") -> None:
        """Take no more of a handler's chips. The one under test is finished, and sorted."""
        with self.shared.lock:
            if handler := self.state.handler:
                self.shared.change_handler(feeding=False, cause=handler.cause or cause)

    def resume_handler(self) -> None:
        with self.shared.lock:
            self.shared.change_handler(feeding=True, cause="", out_of_chips=False)
            self.shared.change_every_site(ended_lot=None)

    def answer(self, ask: Ask, yes: bool | None) -> None:
        """None says that nobody is there to answer, which stops the unit."""
        self.shared.change_socket(ask=None)
        if tester := self._tester:
            tester.runner.answer(ask, yes)

    def shut_down(self, reason: str) -> None:
        """Stop any unit, and end the run. It takes no lock, so a signal handler may call it."""
        self.closing = reason

    def _carry_out(self, request: Request, source: Source) -> Reply:
        try:
            match request:
                case StartUnit():
                    return self._test(request, source)
                case requests.Choose(changes):
                    return self._choose(changes)
                case requests.EndLot():
                    return self._end_lot()
                case requests.Approve():
                    return self._approve(request)
                case requests.Prepare():
                    return self._prepare()
                case _:
                    self._clear()
                    return None
        except Exception as error:
            return error

    def _prepare(self) -> UnitResult | None:
        """Returns what is shown at once: why the bench is not ready, or the chip left in it."""
        if not self.state.choices.part:
            return None
        self.shared.change(preparing=True)
        result, recalled = None, False
        try:
            self._warm_up().fixture.lid_openings += 1  # Nobody watched the lid meanwhile.
            if self._attended and not self._has_prepared:
                result = self.book.last_unless_passed(self.state)
            self._has_prepared = True
            with self.shared.lock:
                if self._attended and (passed := self.book.last_pass(self.state)):
                    self.pace.recall(passed)
            recalled = result is not None
        except Exception as error:
            result = UnitResult.of_error("", error)
        with self.shared.lock:
            self._clear()
            if result is not None and not self.state.socket.running:
                self._show(result, before_restart=recalled)
            self._publish(preparing=False)
        return result

    def _warm_up(self) -> SocketTester:
        part = self.state.choices.part
        if not part:
            raise RefusedError(_NO_PART)
        if self._tester is None or self._tester.setup.part != part:
            self._release()
            self._tester = SocketTester(replace(self.setup, part=part), self.group.approvals)
            self.shared.change(defects=(), defect="")
        config = self._tester.warm_up()
        if config != self.state.config:
            self.shared.change(config=config)
        if self._attended and config.simulator is not None and not self.state.defects:
            from ccd_station.simulation.models import load_model

            with suppress(RefusedError):  # A simulator served from elsewhere has its own model.
                defects = load_model(self.setup.folder, part).DEFECTS
                self.shared.change(defects=(*defects, "empty_socket"))
        return self._tester

    def _test(self, start: StartUnit, source: Source) -> UnitResult | ApprovalNeeded:
        if not self.state.socket.running:
            self.reserve(start)
        self.shared.change_every_site(ended_lot=None)

        def listen(progress: Progress) -> None:
            self._follow(progress)
            source.hear(progress)

        def stop_reason() -> str | None:
            stopped = str(_STOPPED) if self.state.socket.stopping else None
            return self.closing or stopped or source.stop_reason()

        try:
            tester = self._warm_up()
            if start.serial is None:
                self.shared.change_socket(serial=self._next_number())
            result = tester.test(self._unit(start), listen, stop_reason, start.more)
        except ApprovalNeeded as needed:
            self._openings_at_block = tester.fixture.lid_openings
            self.shared.change(blocks=needed.blocks)
            self.shared.change_socket(running=False)
            return needed
        except Exception as error:
            result = UnitResult.of_error(self.state.socket.serial, error)
        if result.verdict == Verdict.PASS:
            self.pace.learn()
        if result.sealed is not None and self._is_loaded_by_hand:
            tester.expect_lid_after(result.serial)
        self._publish(blocks=self._holds())  # First, so that whoever sees the result sees these.
        self._show(result)
        return result

    def _unit(self, start: StartUnit) -> Unit:
        state, chips = self.state, start.chips or self.blank.chips
        return replace(
            self.blank,
            serial=state.socket.serial,
            lot=state.choices.lot,
            operator=state.choices.operator,
            chips=replace(chips, faults=(*chips.faults, *filter(None, [state.defect]))),
            golden=start.golden,
        )

    def _next_number(self) -> str:
        config = self.state.config
        if not (config.policy.number_units or self.setup.by_handler):
            raise RefusedError(Phrase("Scan the chip's serial first."))
        return next_serial(self.store, config.name, self.state.choices.lot)

    def _follow(self, progress: Progress) -> None:
        change = self.shared.change_socket
        if isinstance(progress, Admitted):
            # The guard lets no unit in until it has made the bench safe.
            change(admitted=progress, serial=progress.unit.serial, may_be_live=False)
        elif isinstance(progress, StepBegan):
            self.pace.step(progress)
            change(step=progress.phrase)
        elif isinstance(progress, Ask) and not self.state.socket.stopping:
            change(ask=progress)

    def _show(self, result: UnitResult, before_restart: bool = False) -> None:
        socket, to_retest = self.state.socket, result.serial if result.wants_retest else ""
        self.shared.change_socket(
            running=False,
            ask=None,
            serial=result.serial,
            admitted=result.admitted,
            result=result,
            before_restart=before_restart,
            # A start that left no record has not settled what the chip before it is owed.
            to_retest=to_retest if result.sealed else socket.to_retest or to_retest,
            may_be_live=socket.may_be_live or (result.may_be_live and not before_restart),
        )

    def _clear(self) -> None:
        with self.shared.lock:
            if not self.state.socket.running:  # A source may have reserved it meanwhile.
                self.shared.change(socket=_cleared(self.state.socket), blocks=self._holds())

    def _approve(self, approval: requests.Approve) -> StartUnit | None:
        """Returns the start that was stopped, if its chip must still be in the socket."""
        state, socket = self.state, self.state.socket
        policy = self.setup.load_config().policy  # A PIN may have been set during the hold.
        who = state.choices.operator
        self.group.approvals.grant(state.blocks, policy, approval.reason, approval.pin, who)
        if socket.result is not None:
            self.shared.change(blocks=self._holds())
            return None
        self._clear()
        kinds = {block.kind for block in state.blocks}
        if "attempts" in kinds:
            self.shared.change_socket(to_retest=socket.serial)
        # A person who looks into a hold takes the chip out, to clean the socket or try another.
        looked_into = "hold" in kinds and approval.by_person
        lid_opened = self._tester and self._tester.fixture.lid_openings != self._openings_at_block
        return None if looked_into or lid_opened or not socket.serial else StartUnit(socket.serial)

    def _choose(self, changes: dict[str, str]) -> LotSummary | None:
        """Returns the summary of the lot that a change of lot or part has ended."""
        before = self.state.choices
        choices = replace(before, **checked_choices(self.setup, changes))
        tr = Translator(self.setup.station, choices.language) if "language" in changes else self.tr
        if "lot" in changes:
            choices = replace(choices, lot=self.book.usual_spelling(choices, before.lot))
        if (choices.part, choices.lot) == (before.part, before.lot):
            self._remember(choices)
            self.group.tr = tr
            self.shared.change_every_site(choices=choices)
            return None
        recent = self.book.tally(self.state).recent if before.part else ()
        summary = self.book.save_summary(self.state, self.tr) if recent else None
        # A lot that was named just now, before the part, is meant for the new part.
        if "lot" not in changes and recent and recent[0].started >= before.since:
            choices = replace(choices, lot="")
        self.group.tr = tr
        self._start_lot(choices, summary)
        self._prepare()
        return summary

    def _end_lot(self) -> LotSummary:
        state = self.state
        if not state.choices.part:
            raise RefusedError(_NO_PART)
        if state.ended_lot is not None and not state.choices.lot:
            return state.ended_lot  # It was asked for twice.
        summary = self.book.save_summary(self.state, self.tr)
        self._start_lot(replace(state.choices, lot=""), summary)
        self._clear()
        self._publish()
        return summary

    def _start_lot(self, choices: Choices, ended: LotSummary | None) -> None:
        choices = replace(choices, since=datetime.now(UTC))
        self._remember(choices)
        self.group.begin_lot(self, choices, ended)

    def _remember(self, choices: Choices) -> None:
        if self._memory is not None:
            self._memory.write(choices)

    def _publish(self, **changes: object) -> None:
        """Bring the counts and the notices up to date, together with these changes."""
        with self.shared.lock:
            if self._attended and self.state.choices.part:
                with suppress(OSError, ReportError):  # A count must never cost a verdict.
                    tally = self.book.tally(self.state)
                    self.shared.change_every_site(counts=tally.counts, recent=tuple(tally.recent))
            self.shared.change(notices=self._notices(), halt=self._halt(), **changes)

    def _halt(self) -> str:
        return self._tester.halt() if self._tester else ""

    def _notices(self) -> tuple[str, ...]:
        return tuple(self._tester.notices()) if self._tester else ()

    def _holds(self) -> tuple[Block, ...]:
        with suppress(OSError, ReportError):  # The next unit's admission reports it.
            return self._tester.holds(self.state.choices.lot) if self._tester else ()
        return ()

    def _watch(self) -> StartUnit | None:
        """Between requests: keep the notices and the policy fresh, and heed the lid and button."""
        if self._tester is None:
            return None
        if time.monotonic() >= self._notices_due:
            self._notices_due = time.monotonic() + _NOTICES_S
            state = self.state
            config, notices, halt = state.config, self._notices(), self._halt()
            with suppress(RefusedError):  # The next unit reports a file that cannot be read.
                config = replace(config, policy=self.setup.load_config().policy)
            if (config, notices, halt) != (state.config, state.notices, state.halt):
                self.shared.change(config=config, notices=notices, halt=halt)
            # A new revision stops every site, and one reason serves them all.
            given = (
                self.group.approvals.find(block.kind, block.occasion) for block in state.blocks
            )
            if self.sites[1:] and state.blocks and all(given):
                self._clear()
        if not self._is_loaded_by_hand or self.state.socket.may_be_live:
            return None
        happened = self._tester.watch()
        with self.shared.lock:
            state, socket = self.state, self.state.socket
            if happened is None or socket.running:
                return None
            if happened == "pressed" and state.config.policy.number_units:
                self.reserve(start := requests.start_pressed(state))
                return start
            if socket.result is not None and socket.result.verdict == Verdict.PASS:
                self._clear()  # The lid has closed on what may be another chip.
            if happened == "pressed":
                self.shared.change_socket(presses=socket.presses + 1)
        return None

    def _release(self) -> None:
        tester, self._tester = self._tester, None
        if tester is not None:
            self.pace = Pace()
            tester.close()


def _cleared(socket: SocketState) -> SocketState:
    """The socket with nothing shown of its last start."""
    return SocketState(
        socket.run,
        to_retest=socket.to_retest,
        may_be_live=socket.may_be_live,
        presses=socket.presses,
    )
