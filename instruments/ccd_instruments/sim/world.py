"""Virtual time, and the one circuit that every simulated thing is part of."""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Sequence

import numpy as np

from ccd_instruments.sim.circuit import Circuit, Vector
from ccd_instruments.sim.elements import Branch, Capacitor
from ccd_instruments.sim.mains import Hum, Mains

# Changes closer together than this are solved as one, unless a component limits the step.
_GRAIN_S = 100e-6
# Each step leaves a fraction of a settling error, so a reading needs a few after a change.
_SETTLING_STEPS, _FINE_STEPS, _SHORTEST_STEP_S = 3, 8, 1e-11
# A step that moves less charge than this has only stirred strays, which settle at once.
_STRAY_COULOMBS = 3e-9
# Backward Euler is exact while a capacitor's current is steady. A step may change it by this share.
_STEADY_SHARE = 0.04
_MOST_SWEEP_STEPS, _CLOSE_STEP_S = 128, 10e-6

Signal = Callable[[Vector], Vector]
"""Volts at any moments of the world's time."""


class Component:
    """Something in the circuit. It calls `world.touch()` before it changes its branches."""

    fixed: Sequence[Branch] = ()
    capacitors: Sequence[Capacitor] = ()

    def branches(self, time: float) -> Sequence[Branch]:
        """The branches that come and go. Never change a sequence once it is returned."""
        return ()

    def sense(self, time: float) -> None:
        """React to the voltages solved for `time`, which `world.solved` gives."""

    def longest_step(self, time: float) -> float:
        """The longest step from `time` that would not miss something that this component needs."""
        return math.inf

    def reacts(self) -> bool:
        """Whether the volts just solved will make it act, so that a long step is taken again."""
        return False

    def finest_step(self, time: float) -> float:
        """How closely this component needs `world.path` to follow the step from `time`."""
        return math.inf

    def watches_closely(self, time: float) -> bool:
        """Whether it could tell a delay of under a microsecond from none."""
        return self.finest_step(time) < _CLOSE_STEP_S

    def waveform(self, node: str) -> Signal | None:
        """What a scope sees at a node that moves too fast to solve, as things stand now."""
        return None

    def disturbance(self, node: str) -> Signal | None:
        """What a scope sees on top of a node's signal, and a meter averages away."""
        return None


class World:
    """The circuit lags the clock, and is brought up to date when it changes or is looked at."""

    def __init__(self, seed: int = 0) -> None:
        # Chooses this bench's own steady errors, each within its specification.
        self.seed = seed
        self.mains = Mains()
        # The temperature around the socket at any moment, where a chamber sets it.
        self.air_celsius: Callable[[float], float] | None = None
        self.probe_ring_s = 0.0
        self.now = 0.0
        self.changed_at = 0.0
        self.noise = random.Random(0)
        self.circuit = Circuit()
        # Every node's volts at equal intervals through the last step, up to its end.
        self.path: Vector = np.zeros((1, 1))
        self._components: list[Component] = []
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._solved_at = 0.0
        self._steps_since_change = 0
        self._charging_amps: Vector = np.zeros(0)
        # The longest step that the capacitors allow, and whether even small ones have settled.
        self._steady_s, self._is_settling = math.inf, False

    def add(self, component: Component) -> None:
        self._rewire([*self._components, component])

    def remove(self, component: Component) -> None:
        self._rewire([other for other in self._components if other is not component])

    def after(self, seconds: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (self.now + seconds, next(self._order), action))

    def elapse(self, seconds: float) -> None:
        end = self.now + seconds
        self.run_while(lambda: self._events[0][0] <= end)
        self.now = end

    def run_while(self, condition: Callable[[], bool]) -> None:
        while self._events and condition():
            self.now, _, action = heapq.heappop(self._events)
            action()

    def follow(self) -> None:
        """Solve up to now, well enough for a comparator but not for a meter."""
        if self.now - self._solved_at >= _GRAIN_S or self._longest_step() < math.inf:
            self._advance(steps=1)

    def touch(self) -> None:
        self.follow()
        self.changed_at, self._steps_since_change = self.now, 0

    def volts(self, node: str, reference: str = "GND") -> float:
        """The voltage between two nodes now."""
        self.catch_up()
        return self.solved(node) - self.solved(reference)

    def hum(self, node: str, reference: str = "GND") -> Hum:
        """The mains hum between two nodes at the last step, which `volts` leaves out."""
        return self.mains.between(self.circuit, node, reference)

    def solved(self, node: str) -> float:
        """A node's voltage at the last step."""
        return self.circuit.volts_at(node)

    @property
    def closely_watched(self) -> bool:
        return any(each.watches_closely(self._solved_at) for each in self._components)

    def waveform(self, node: str) -> Signal | None:
        return next(filter(None, (each.waveform(node) for each in self._components)), None)

    def disturbances(self, node: str) -> list[Signal]:
        return list(filter(None, (each.disturbance(node) for each in self._components)))

    def amps_into(self, component: Component) -> Vector:
        """For each node, the current that flowed from it into a component at the last step."""
        return self.circuit.amps_leaving(2 * self._components.index(component), 2)

    def catch_up(self) -> None:
        """Solve up to now, well enough to be measured."""
        # An earlier look may have come too soon to use up the settling.
        done = 0 if self._is_settling else self._steps_since_change
        self._advance(max(_SETTLING_STEPS - done, 1))

    def _advance(self, steps: int) -> None:
        """Take about this many steps, or finer ones for as long as real capacitors are charging."""
        if (span := self.now - self._solved_at) <= 0:
            return
        coarse, fine = span / steps, span / _FINE_STEPS
        wanted = max(min(self._steady_s, coarse), fine)
        while self._solved_at < self.now:
            end = self._solved_at + max(min(wanted, self._longest_step()), _SHORTEST_STEP_S)
            end = self.now if end > self.now - _SHORTEST_STEP_S else end
            before, seconds = self.circuit.volts, end - self._solved_at
            groups = [group for c in self._components for group in (c.fixed, c.branches(end))]
            self.circuit.set_branches(groups)
            finest = min(c.finest_step(self._solved_at) for c in self._components)
            if seconds > finest:
                count = min(math.ceil(seconds / finest), _MOST_SWEEP_STEPS)
                self.path = self.circuit.sweep(seconds, count)
            else:
                coulombs = self.circuit.step(seconds)
                self._judge_step(coulombs, seconds)
                wanted = max(min(self._steady_s, coarse), fine)
                if seconds > 2.5 * max(self._steady_s, fine, _SHORTEST_STEP_S):
                    self.circuit.undo_step(before)
                    continue
                if seconds > _GRAIN_S and any(c.reacts() for c in self._components):
                    self.circuit.undo_step(before)
                    wanted = seconds / 4
                    continue
                self.path, self._charging_amps = self.circuit.volts[None], coulombs / seconds
            self._solved_at = end
            self._steps_since_change += 1
            for component in self._components:
                component.sense(end)

    def _judge_step(self, coulombs: Vector, seconds: float) -> None:
        """Compare the charge that each node gained with what its last current would have given."""
        self._steady_s, self._is_settling = math.inf, False
        for node in (np.abs(coulombs) > _STRAY_COULOMBS / 10).nonzero()[0].tolist():
            gained, known = coulombs.item(node), node < len(self._charging_amps)
            change = abs(1 - self._charging_amps.item(node) * seconds / gained) if known else 1.0
            self._is_settling |= change > _STEADY_SHARE
            if abs(gained) > _STRAY_COULOMBS and change:
                self._steady_s = min(self._steady_s, seconds * _STEADY_SHARE / change)

    def _longest_step(self) -> float:
        return min([math.inf, *[c.longest_step(self._solved_at) for c in self._components]])

    def _rewire(self, components: list[Component]) -> None:
        self.catch_up()
        self._components, self._steps_since_change = components, 0
        self.circuit.set_capacitors(cap for component in components for cap in component.capacitors)
