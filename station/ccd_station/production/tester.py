"""Tests one part's units under the station's policy, with the line's services around each."""

from collections.abc import Sequence
from typing import Self

from ccd_reports.store import Sealed, Store
from ccd_station.config.setup import Setup, Unit
from ccd_station.guard.guard import Guard
from ccd_station.guard.messages import Ask, Ready
from ccd_station.guard.supervision import Listener
from ccd_station.line.services import Line
from ccd_station.production.admission import Admission
from ccd_station.production.approvals import Approvals, Block
from ccd_station.runner.runner import Runner
from ccd_station.wording import headline


class Tester:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.runner = setup, Runner(setup)
        self._line: tuple[Guard, Line] | None = None
        self._stop_reason: str | None = None
        self._expecting = False
        self._plan_warnings: tuple[str, ...] = ()
        self._approvals = Approvals(Store(setup.results))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._close_line()
        self.runner.close()

    @property
    def guard(self) -> Guard:
        return self.runner.guard

    @property
    def line(self) -> Line:
        if self._line is None or self._line[0] is not self.guard:
            self._close_line()
            self._line = self.guard, Line(self.setup, self.guard.config)
        return self._line[1]

    @property
    def admission(self) -> Admission:
        return Admission(self.setup, self.guard.config, self._approvals)

    def approve(self, blocks: Sequence[Block], reason: str, pin: str, operator: str) -> None:
        self._approvals.grant(blocks, self.guard.config.policy, reason, pin, operator)

    def notices(self) -> list[str]:
        recovered = self._line[0].recovered if self._line else []
        return [
            *(f"Warning: {warning}" for warning in self._plan_warnings),
            *(f"Recovered an interrupted test: {headline(s.record)}  {s.html}" for s in recovered),
            *(self._line[1].notices() if self._line else ()),
        ]

    def warm_up(self) -> Ready:
        _ = self.runner.preload(), self.line
        ready = self.runner.warm_up()
        self._plan_warnings = ready.warnings
        return ready

    def test(self, unit: Unit, listener: Listener, *, more: bool = True) -> Sealed:
        if not self._expecting:
            self.expect()
        self._expecting = False
        revision = self.warm_up().limits_revision
        unit, admitted = self.admission.admit(self.line.identify(unit), revision)
        start = self.guard.prepare(self.line.admit(unit, admitted.attempt))
        self.line.expect(unit, start.attempt_id)
        try:
            listener(admitted)
            return self.runner.run(start, listener, lambda: self._stop_reason, more=more)
        finally:
            self.line.settled(unit, start.attempt_id)

    def expect(self) -> None:
        self._stop_reason, self._expecting = None, True

    def stop(self, reason: str) -> None:
        self._stop_reason = self._stop_reason or reason

    def answer(self, ask: Ask, yes: bool | None) -> None:
        self.runner.answer(ask, yes)

    def _close_line(self) -> None:
        opened, self._line = self._line, None
        if opened is not None:
            opened[1].close()
