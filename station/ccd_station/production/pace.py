"""How far a unit has got and how long it has left, judged by the last unit that passed."""

import time

from ccd_reports.record import Record
from ccd_station.guard.messages import StepBegan


class Pace:
    def __init__(self) -> None:
        self._expected: dict[str, float] = {}
        self._step: StepBegan | None = None
        self._step_began = self._began = time.monotonic()
        self._taken: dict[str, float] = {}

    def recall(self, passed: Record) -> None:
        """Take a first estimate from a record, which has only bench time for each step."""
        scale = passed.duration_s / (sum(step.bench_s for step in passed.steps) or 1.0)
        self._expected = {step.title: step.bench_s * scale for step in passed.steps}

    def begin(self) -> None:
        self._step, self._taken = None, {}
        self._step_began = self._began = time.monotonic()

    def step(self, step: StepBegan) -> None:
        self._close_step()
        self._step = step

    def learn(self) -> None:
        """Call when the unit has passed."""
        self._close_step()
        self._expected = self._taken

    def seconds_left(self) -> float | None:
        """None until there is something to judge by."""
        step, now, expected = self._step, time.monotonic(), self._expected
        title = step.title if step else ""
        if expected:
            later = sum(s for name, s in expected.items() if name not in (*self._taken, title))
            return later + max(expected.get(title, 0.0) - (now - self._step_began), 0.0)
        if step is None or not step.index:
            return None
        each = (self._step_began - self._began) / step.index
        return max(each * (step.count - step.index) - min(now - self._step_began, each), 0.0)

    def fraction(self) -> float:
        step, total = self._step, sum(self._expected.values())
        if total:
            return min(1 - (self.seconds_left() or 0.0) / total, 0.99)
        return (step.index + 0.5) / (step.count + 1) if step else 0.0

    def _close_step(self) -> None:
        now, title = time.monotonic(), self._step.title if self._step else ""
        self._taken[title] = self._taken.get(title, 0.0) + now - self._step_began
        self._step_began = now
