"""The floor: the time in a run during which something integrates, settles or moves a relay.

Stretches that overlap count once. Messages, commands, range changes, zeroing, transfers and the
checks of the bench never count.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from ccd_instruments.drivers.generator import Keysight33500
from ccd_instruments.drivers.scope import Scope
from ccd_instruments.sim.instruments.dmm import SimulatedDmm
from ccd_instruments.sim.instruments.pods import SimulatedMixedSignalScope
from ccd_instruments.sim.instruments.scope import SimulatedMSOX3034T
from ccd_instruments.sim.instruments.smu import Simulated2450
from ccd_instruments.sim.instruments.supply import RISE_S, Output, SimulatedSupply
from ccd_instruments.sim.instruments.switch import Simulated34980A
from ccd_instruments.sim.world import World
from ccd_station.rack.stopwatch import Stopwatch
from ccd_station.site.rails import Rails
from ccd_station.site.shutdown import Shutdown

Method = Callable[..., Any]
_GENERATOR_SETTLES_S = 20e-3


class Floor:
    world: World

    def __init__(self) -> None:
        self._stretches: list[tuple[float, float]] = []
        # When the polling loop that is running began, if one is.
        self._polling_since: float | None = None

    @property
    def seconds(self) -> float:
        total, reached = 0.0, 0.0
        for start, end in sorted(self._stretches):
            total += max(end - max(start, reached), 0.0)
            reached = max(reached, end)
        return total

    @contextmanager
    def counting(self) -> Iterator[None]:
        rules: list[tuple[type, str, Callable[[Method], Method]]] = [
            (SimulatedDmm, "_convert", self._work),
            (Simulated2450, "_read", self._work),
            (Simulated2450, "_set_output", self._work),
            (Simulated34980A, "_wait", self._work),
            (SimulatedMixedSignalScope, "_record_pods", self._work),
            (SimulatedMSOX3034T, "_single", self._shot),
            (SimulatedSupply, "change", self._rise),
            (Keysight33500, "play", self._new_wave),
            (Stopwatch, "sleep", self._pause),
            (Rails, "_await_levels", self._polling),
            (Shutdown, "_await_discharge", self._polling),
            (Scope, "_poll", self._polling),
        ]
        with ExitStack() as stack:
            for owner, name, rule in rules:
                stack.enter_context(patch.object(owner, name, rule(getattr(owner, name))))
            yield

    def _work(self, method: Method) -> Method:
        def counted(*arguments: Any) -> Generator[float, None, Any]:
            began = self.world.now
            reply = yield from method(*arguments)
            self._stretches.append((began, self.world.now))
            return reply

        return counted

    def _shot(self, method: Method) -> Method:
        """Arming, and one screen."""

        def counted(scope: SimulatedMSOX3034T, request: Any) -> Generator[float, None, None]:
            began = self.world.now
            yield from method(scope, request)
            self._stretches.append((began, self.world.now + 10 * scope.settings["scale_s"]))

        return counted

    def _rise(self, method: Method) -> Method:
        def counted(supply: SimulatedSupply, output: Output, field: str, value: float) -> None:
            if field == "volts" and output.active and value > output.volts:
                self._stretches.append((self.world.now, self.world.now + RISE_S))
            method(supply, output, field, value)

        return counted

    def _new_wave(self, method: Method) -> Method:
        """One change, however many settings the new wave takes."""

        def counted(*arguments: Any) -> None:
            began = self.world.now
            method(*arguments)
            if (now := self.world.now) - began >= _GENERATOR_SETTLES_S:
                self._stretches.append((now - _GENERATOR_SETTLES_S, now))

        return counted

    def _pause(self, method: Method) -> Method:
        """A wait counts. Polling counts only up to the last look that found it still under way."""

        def counted(clock: Stopwatch, seconds: float) -> None:
            now, since = self.world.now, self._polling_since
            self._stretches.append((now, now + seconds) if since is None else (since, now))
            method(clock, seconds)

        return counted

    def _polling(self, method: Method) -> Method:
        def counted(*arguments: Any, **options: Any) -> Any:
            self._polling_since = self.world.now
            try:
                return method(*arguments, **options)
            finally:
                self._polling_since = None

        return counted
