"""One socket in production: its runner, its lid and button, and the line around each unit."""

from collections.abc import Callable
from typing import Literal

from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.guard.guard import Guard
from ccd_station.guard.messages import AnyMessage, Noted
from ccd_station.guard.supervision import StopReason
from ccd_station.language.phrase import Phrase, unpack
from ccd_station.limits.revisions import Release
from ccd_station.line.services import Line
from ccd_station.production.admission import Admission, Admitted
from ccd_station.production.approvals import Approvals, Block
from ccd_station.production.fixture_watch import FixtureWatch
from ccd_station.production.unit_result import UnitResult
from ccd_station.rack.halts import Halts
from ccd_station.runner.runner import Runner
from ccd_station.wording import headline

Progress = Admitted | AnyMessage


class SocketTester:
    def __init__(self, setup: Setup, approvals: Approvals) -> None:
        self.setup, self.runner, self.fixture = setup, Runner(setup), FixtureWatch()
        self._approvals = approvals
        # The guard that the line's services were started for. An edited file brings a new one.
        self._line: tuple[Guard, Line] | None = None
        self._is_warm = False
        self._limits: Release | None = None
        self._plan_warnings: tuple[str, ...] = ()
        # The last serial that was powered, and the count of the lid's openings at that time.
        self._last_tested: tuple[str, int] | None = None

    def close(self) -> None:
        self.fixture.close()
        self._close_line()
        self.runner.close()

    def warm_up(self) -> StationConfig:
        """Have the bench claimed and a session waiting, both on the files as they are now."""
        self._is_warm = False
        self.fixture.close()
        ready, guard = self.runner.warm_up(), self.runner.guard
        if self._line is None or self._line[0] is not guard:
            self._close_line()
            self._line = guard, Line(self.setup, guard.config)
        self._limits, self._plan_warnings = ready.limits, ready.warnings
        self._is_warm = True
        return guard.config

    def test(
        self, unit: Unit, listen: Callable[[Progress], None], stop_reason: StopReason, more: bool
    ) -> UnitResult:
        """Call `warm_up` first. Raises if the unit leaves no record."""
        assert self._line is not None
        assert self._limits is not None
        (guard, line), admission = self._line, self._admission()
        admitted = admission.admit(unit, self._limits, self._lid_warnings(unit.serial))
        unit, phrases = admitted.unit, [event.message for event in admitted.unit.events]
        start = guard.prepare(unit)
        line.expect(unit, start.attempt_id)

        def hear(message: AnyMessage) -> None:
            if isinstance(message, Noted):
                phrases.append(unpack(message.phrase))
            listen(message)

        try:
            listen(admitted)
            sealed = self.runner.run(start, hear, stop_reason, more=more)
        finally:
            line.settled(unit, start.attempt_id)
        if sealed.record.verdict.judged and not unit.golden:
            admission.holds.forget_cleared()
        return UnitResult.of(sealed, admitted, phrases)

    def watch(self) -> Literal["pressed", "lid closed"] | None:
        """What has just happened at the fixture. Call it only between units."""
        return self.fixture.poll(self.runner.guard) if self._is_warm else None

    def expect_lid_after(self, serial: str) -> None:
        """Have the next other serial warned of, unless the lid is seen open before it."""
        self._last_tested = serial, self.fixture.lid_openings

    def holds(self, lot: str) -> tuple[Block, ...]:
        return self._admission().holds.uncleared(lot) if self._is_warm else ()

    def halt(self) -> str:
        """Why every site is stopped, or "" if they are not."""
        standing = Halts(self._line[0].config).standing() if self._line else {}
        return next(iter(standing.values()), "")

    def notices(self) -> list[str]:
        """What the operator should know of the station. It never waits."""
        notices: list[str] = [Phrase("Warning: {text}", text=text) for text in self._plan_warnings]
        if self._line is not None:
            guard, line = self._line
            for sealed in guard.recovered:
                unit = f"{headline(sealed.record)}  {sealed.html}"
                notices.append(Phrase("Recovered an interrupted test: {unit}", unit=unit))
            notices += line.notices()
        if problem := self.fixture.problem:
            notices.append(Phrase("The fixture's button is out of use: {why}", why=problem))
        return notices

    def _admission(self) -> Admission:
        assert self._line is not None
        guard, line = self._line
        return Admission(self.setup, guard.config, self._approvals, line)

    def _lid_warnings(self, serial: str) -> list[str]:
        guard = self.runner.guard
        # Nobody can reach the lid of a simulator that belongs to this run alone.
        has_lid = bool(guard.fixture.chain) and not self.setup.sim
        if self._last_tested is None or not (
            has_lid and guard.config.policy.warn_if_lid_stays_shut
        ):
            return []
        other, openings = self._last_tested
        if other.casefold() == serial.casefold() or openings != self.fixture.lid_openings:
            return []
        return [Phrase("The lid was not opened after {other}. Is this the same chip?", other=other)]

    def _close_line(self) -> None:
        opened, self._line = self._line, None
        if opened is not None:
            opened[1].close()
