"""Records all that passes between an attempt and its bench, so that it can be replayed."""

from collections.abc import Callable
from pathlib import Path

import msgspec

from ccd_instruments.drivers.link import WithData
from ccd_reports import traffic
from ccd_station.config.calibration import Calibration
from ccd_station.guard.messages import Start
from ccd_station.rack.rack import OPERATOR
from ccd_station.rack.stopwatch import Stopwatch
from ccd_station.session.plan import Plan

# The others may hold a password, and a recording is made to be sent to someone.
BENCH_KEYS = ("name", "instruments", "fixture", "waivers", "leakage", "tables", "stages")
_PLAIN: dict[str, Callable[[float, str, str], traffic.Event]] = {
    "+": traffic.Opened,
    ">": traffic.Sent,
    "<": traffic.Line,
    "!": traffic.Broken,
    ":": traffic.Called,
}


def conditions_of(plan: Plan, start: Start, calibration: Calibration | None) -> traffic.Conditions:
    config = msgspec.to_builtins(start.config)
    policy = {"stop_at_first_failure": start.config.policy.stop_at_first_failure}
    return traffic.Conditions(
        part=plan.setup.part,
        stage=plan.setup.stage,
        serial=start.unit.serial,
        lot_position=start.placement.lot_position,
        tests=_chosen_tests(plan),
        prove_routes=start.prove_routes,
        config={key: config[key] for key in BENCH_KEYS if key in config} | {"policy": policy},
        calibration=msgspec.to_builtins(calibration),
    )


def _chosen_tests(plan: Plan) -> tuple[str, ...] | None:
    """Each as pytest takes it, from the part's folder. A shell has none there."""
    home = plan.setup.folder.plans / plan.setup.part
    usual = (t.item.path.is_relative_to(home) and not t.is_experiment for t in plan.tests)
    if not plan.is_partial and all(usual):
        return None
    return tuple(
        f"{item.path.relative_to(home).as_posix()}::{item.nodeid.partition('::')[2]}"
        for item in (test.item for test in plan.tests)
        if item.path.is_relative_to(home)
    )


class Recorder:
    def __init__(
        self,
        folder: Path,
        conditions: traffic.Conditions,
        clock: Stopwatch,
        on_disk_fault: Callable[[OSError], None],
    ) -> None:
        """It never raises once it is made: a full disk must not interrupt a power-down."""
        self._writer = traffic.TrafficWriter(folder, conditions)
        self._clock, self._on_disk_fault = clock, on_disk_fault
        self._first: float | None = None
        self.on_line: Callable[[str], None] | None = None
        clock.on_reading = lambda now: self._add(traffic.ClockRead(self._now(), "clock", now))

    def trace(self, name: str, direction: str, text: str) -> None:
        if direction == "*":
            self._add(traffic.Moved(self._now(), name, tuple(text.split("\n"))))
        elif not isinstance(text, WithData):
            self._add(_PLAIN[direction](self._now(), name, text))
        elif direction == "<":
            self._add(traffic.Block(self._now(), name, *self._keep(text.data)))
        else:
            self._add(traffic.Unusable(self._now(), name, str(text), *self._keep(text.data)))

    def answered(self, question: str, yes: bool | None) -> None:
        self._add(traffic.Answered(self._now(), OPERATOR, str(question), yes))

    def stopped(self, reason: str) -> None:
        self._add(traffic.Stopped(self._now(), OPERATOR, str(reason)))

    def close(self) -> None:
        self._writer.close()

    def _now(self) -> float:
        now = self._clock.glance()
        self._first = now if self._first is None else self._first
        return round(now - self._first, 6)

    def _keep(self, data: bytes) -> tuple[int, int]:
        try:
            return self._writer.keep(data)
        except OSError as error:
            self._on_disk_fault(error)
            return 0, 0

    def _add(self, event: traffic.Event) -> None:
        if self.on_line and (line := traffic.log_line(event)):
            self.on_line(line.rstrip())
        try:
            self._writer.add(event)
        except OSError as error:
            self._on_disk_fault(error)
