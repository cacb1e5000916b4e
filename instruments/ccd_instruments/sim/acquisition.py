"""One single shot of a simulated scope: it follows the circuit, triggers, and keeps the record."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ccd_instruments.sim.circuit import Vector
from ccd_instruments.sim.mains import Hum
from ccd_instruments.sim.world import Signal, World

# Across a screen, how often the components are asked for their branches, and the circuit solved.
_STRETCHES, _SOLUTIONS = 16, 2048
_SEARCH_POINTS = 8192
# A damped resonance's response to an impulse, at these radians from it.
_RADIANS = np.arange(0.25, 8, 0.5)
_RESPONSE = np.exp(-_RADIANS / math.sqrt(2)) * np.sin(_RADIANS / math.sqrt(2))


class Trigger(NamedTuple):
    node: str
    volts: float
    rising: bool


class Acquisition:
    """`probed` gives the node that a probe's tip is on."""

    def __init__(
        self,
        world: World,
        nodes: list[str],
        window: tuple[float, float],
        trigger: Trigger,
        probed: Callable[[str], str],
    ) -> None:
        """`window` is the screen's start and end, in seconds from the trigger."""
        world.catch_up()
        self.world, self.window = world, window
        self.armed_at = world.now + max(-window[0], 0.0)
        self.triggered_at: float | None = None
        # Each node's signal, once the shot is complete.
        self.signals: dict[str, Signal] = {}
        self._nodes = list(dict.fromkeys([trigger.node, *nodes]))
        self._trigger, self._probed = trigger, probed
        self._indexes = [world.circuit.nodes.get(node, 0) for node in self._nodes]
        self._times = [np.array([world.now])]
        self._volts = [world.circuit.volts[None, self._indexes]]
        self._screen_s = window[1] - window[0]

    def longest_step(self, time: float) -> float:
        stretch, quiet_s = self._screen_s / _STRETCHES, time - self.world.changed_at
        if self.signals:
            return math.inf
        if self.triggered_at is not None:
            return max(stretch, self.triggered_at + self.window[0] - time)
        return max(stretch, quiet_s if quiet_s < self._screen_s else 8 * quiet_s)

    def finest_step(self, time: float) -> float:
        if self.triggered_at is None:
            watching = time - self.world.changed_at < self._screen_s
        else:
            watching = not self.signals and time >= self.triggered_at + self.window[0]
        return self._screen_s / _SOLUTIONS if watching else math.inf

    def follow(self, time: float) -> None:
        """Take in the step that was just solved."""
        if self.signals:
            return
        start, path = self._times[-1][-1], self.world.path[:, self._indexes]
        times = np.linspace(start, time, len(path) + 1)
        if self.triggered_at is None and self._supplied(self._trigger.node) is None:
            self._seek(times, np.concatenate((self._volts[-1][-1:, 0], path[:, 0])))
        self._times.append(times[1:])
        self._volts.append(path)
        if self.triggered_at is not None and time >= self.triggered_at + self.window[1]:
            self._complete()

    def look(self) -> None:
        """Bring the shot up to now. A supplied signal repeats, so its next edge serves."""
        self.world.catch_up()
        now = self.world.now
        if self.triggered_at is None and (signal := self._supplied(self._trigger.node)):
            # Ever longer looks find the edge of a slow signal, without aliasing a fast one.
            for screens in (1, 100, 10_000):
                times = now + np.linspace(0, screens * self._screen_s, _SEARCH_POINTS)
                if self._seek(times, signal(times)):
                    break

    def force(self) -> None:
        self.world.catch_up()
        if self.triggered_at is None:
            self.triggered_at = max(self.world.now, self.armed_at)

    def _supplied(self, tip: str) -> Signal | None:
        """The signal that a component provides in place of the circuit's."""
        return self.world.waveform(self._probed(tip))

    def _seek(self, times: Vector, volts: Vector) -> bool:
        beyond = (volts - self._trigger.volts) * (1 if self._trigger.rising else -1)
        for n in np.flatnonzero((beyond[:-1] < 0) & (beyond[1:] >= 0)):
            moment = float(np.interp(0.0, beyond[n : n + 2], times[n : n + 2]))
            if moment >= self.armed_at:
                self.triggered_at = moment
                return True
        return False

    def _complete(self) -> None:
        times, volts = np.concatenate(self._times), np.concatenate(self._volts)
        ring_s = self.world.probe_ring_s
        for column, node in enumerate(self._nodes):
            signal = self._supplied(node) or _between(times, volts[:, column])
            for disturbance in self.world.disturbances(self._probed(node)):
                signal = _sum(signal, disturbance)
            if self._screen_s / _SOLUTIONS < ring_s:
                signal = _through_path(signal, ring_s)
            self.signals[node] = _with_hum(signal, self.world.hum(node))


def _between(times: Vector, volts: Vector) -> Signal:
    return lambda wanted: np.interp(wanted, times, volts)


def _sum(first: Signal, second: Signal) -> Signal:
    return lambda times: first(times) + second(times)


def _through_path(signal: Signal, ring_s: float) -> Signal:
    """A signal behind the inductance of the probe's path, which is damped just short of ringing."""
    weights = _RESPONSE / _RESPONSE.sum()
    return lambda times: weights @ np.stack([signal(times - lag) for lag in _RADIANS * ring_s])


def _with_hum(signal: Signal, hum: Hum) -> Signal:
    return (lambda times: signal(times) + hum.at(times)) if hum.phasor else signal
