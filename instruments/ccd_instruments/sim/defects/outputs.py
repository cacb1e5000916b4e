"""Defects in how an output moves: glitches, oscillation, slow tails and rare errors."""

import math
import random
from collections.abc import Iterator
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.sim.circuit import Vector
from ccd_instruments.sim.converter import ConverterChip
from ccd_instruments.sim.defects.base import Defective
from ccd_instruments.sim.elements import Branch
from ccd_instruments.sim.output_edge import OutputEdge
from ccd_instruments.sim.video import Numbers
from ccd_instruments.sim.world import Signal

_SPIKE_S = 100e-9
# A driver whose aim moves by less than this has not switched.
_SWITCHING_VOLTS = 0.02
# Following a tail this brief costs too many steps. A scope that could show it asks for them itself.
_BRIEF_S = 10e-6


class _Tail(NamedTuple):
    """Where a driver aims, and how far short of that it was at a moment."""

    aim: float
    short_volts: float
    since: float


class OutputDefects(Defective):
    FORMS: ClassVar = {
        "output_glitch:PIN:PIN:VOLTS:AFTER:SECONDS": (
            "an output is pulled to a level for a while, so many seconds after an input's edge"
        ),
        "output_spikes:PIN:VOLTS:HZ": "an output has spikes of 100 ns",
        "output_oscillates:PIN:NODE:VOLTS:HZ": "it oscillates while it is driven from a node",
        "output_tail:PIN:SHARE:SECONDS": "the last share of each step has this time constant",
        "edges_missed:PIN:SHARE": "an input misses a share of its edges",
    }

    _solved_until = 0.0

    def on_edge(self, pin: str, high: bool) -> None:
        super().on_edge(pin, high)
        for output, cause, volts, after, seconds in self.planted("output_glitch"):
            if cause == pin:
                self.later(float(after), partial(self._pulled_to.__setitem__, output, float(volts)))
                self.later(float(after) + float(seconds), self._pulled_to.clear)

    def behaviour(self) -> Iterator[Branch]:
        self._driven_from.clear()
        for branch in super().behaviour():
            self._driven_from.add(branch[:2])
            if (level := self._pulled_to.get(branch.a)) is not None:
                branch = branch._replace(volts=level - self.volts(branch.b))
            if branch.a in self._tail_shapes:
                branch = branch._replace(volts=branch.volts + self._left_of_tail(branch))
            yield branch

    def longest_step(self, time: float) -> float:
        """A tail would be over within one long step, and no scope would see it."""
        quiet_s = time - self.world.changed_at
        tails = (s for _, s in self._tail_shapes.values() if s > _BRIEF_S and quiet_s < 3 * s)
        return min([super().longest_step(time), *(max(s / 4, quiet_s / 2) for s in tails)])

    def sense(self, time: float) -> None:
        self._solved_until = time
        self._tails.update(self._tails_in_step)
        super().sense(time)

    def disturbance(self, node: str) -> Signal | None:
        for pin, source, volts, hz in self.planted("output_oscillates"):
            if node in self._nets_of(pin) and (pin, source) in self._driven_from:
                return partial(_sine, float(volts), float(hz))
        for pin, volts, hz in self.planted("output_spikes"):
            if node in self._nets_of(pin) and any(pin == a for a, _ in self._driven_from):
                return partial(_spikes, float(volts), float(hz))
        return None

    def _nets_of(self, pin: str) -> set[str]:
        """The pin's node, and those that wires and closed contacts join to it."""
        wires = [
            {branch.a, branch.b}
            for branch in self.world.circuit.branches
            if branch.ohms < 0.3 and -branch.least == branch.most == math.inf
        ]
        own = {self.node(pin)}
        return own.union(*(wire for wire in wires if wire & own)) - {"GND"}

    def _see(self, pin: str, volts: float) -> None:
        shares = (float(share) for missing, share in self.planted("edges_missed") if missing == pin)
        if not (self.powered and any(self._misses.random() < share for share in shares)):
            super()._see(pin, volts)

    def _left_of_tail(self, branch: Branch) -> float:
        """The solver may take a step again, so nothing is kept until `sense`."""
        share, seconds = self._tail_shapes[branch.a]
        aim = self.volts(branch.b) + branch.volts
        tail = self._tails.get(branch.a, _Tail(aim, 0.0, 0.0))
        if abs(aim - tail.aim) > _SWITCHING_VOLTS:
            began = min(max(self._solved_until, self.world.changed_at), self.time)
            left = tail.short_volts * math.exp((tail.since - began) / seconds)
            tail = _Tail(aim, left + share * (tail.aim - aim), began)
        self._tails_in_step[branch.a] = tail._replace(aim=aim)
        return tail.short_volts * math.exp(min(tail.since - self.time, 0.0) / seconds)

    @cached_property
    def _tail_shapes(self) -> dict[str, tuple[float, float]]:
        return {pin: (float(share), float(s)) for pin, share, s in self.planted("output_tail")}

    @cached_property
    def _tails(self) -> dict[str, _Tail]:
        return {}

    @cached_property
    def _tails_in_step(self) -> dict[str, _Tail]:
        return {}

    @cached_property
    def _pulled_to(self) -> dict[str, float]:
        return {}

    @cached_property
    def _driven_from(self) -> set[tuple[str, str]]:
        return set()

    @cached_property
    def _misses(self) -> random.Random:
        return random.Random(self.seed)


class DataOutputDefects(Defective, ConverterChip):
    FORMS: ClassVar = {
        "data_tail:PIN:SECONDS": "a data output has a time constant that is so much longer",
        "bit_errors:PIN:SHARE": "a data output is wrong in a share of the words",
    }

    def output_edge(self, pin: str) -> OutputEdge:
        edge = super().output_edge(pin)
        more_s = sum(float(seconds) for slow, seconds in self.planted("data_tail") if slow == pin)
        return edge._replace(lag_s=edge.lag_s + more_s)

    def words(self, pixel: Numbers) -> NDArray[np.uint16] | None:
        words = super().words(pixel)
        for pin, share in self.planted("bit_errors"):
            if words is not None and pin in self.DATA:
                wrong = self._bit_chance.random(len(words)) < float(share)
                words[wrong] ^= 1 << self.DATA.index(pin)
        return words

    @cached_property
    def _bit_chance(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


def _sine(volts: float, hz: float, times: Vector) -> Vector:
    wave: Vector = volts * np.sin(2 * np.pi * hz * times)
    return wave


def _spikes(volts: float, hz: float, times: Vector) -> Vector:
    return np.where(times * hz % 1 < _SPIKE_S * hz, volts, 0.0)
