"""Mains hum. It is small, so it is solved as a phasor around the circuit's present state."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ccd_instruments.sim.circuit import Circuit, Vector
from ccd_instruments.sim.elements import GND

PEAK_VOLTS = 230 * math.sqrt(2)
# A grid runs a little off its frequency, so a whole line cycle does not reject quite all of it.
_OFF_FREQUENCY = 1.002


class Hum(NamedTuple):
    """A sine wave in the world's time."""

    phasor: complex
    hz: float

    def at(self, times: Vector) -> Vector:
        wave: Vector = (self.phasor * np.exp(2j * np.pi * self.hz * times)).real
        return wave

    def mean(self, middle: float, seconds: float) -> float:
        """What is left of it in a reading that integrates for `seconds` around a moment."""
        now = self.phasor * cmath.exp(2j * math.pi * self.hz * middle)
        return now.real * float(np.sinc(self.hz * seconds))


@dataclass(frozen=True)
class Mains:
    nominal_hz: float = 50.0
    # The capacitance from the live wire to each node.
    farads: Mapping[str, float] = field(default_factory=dict)
    # The peak that its magnetic field induces in the loop of a meter's leads.
    loop_volts: float = 0.0

    @property
    def hz(self) -> float:
        return self.nominal_hz * _OFF_FREQUENCY

    @property
    def in_leads(self) -> Hum:
        return Hum(self.loop_volts, self.hz)

    def between(self, circuit: Circuit, node: str, reference: str = GND) -> Hum:
        nodes = circuit.nodes
        if not self.farads or node not in nodes or reference not in nodes:
            return Hum(0, self.hz)
        amps = np.zeros(len(nodes), np.complex128)
        for name, farads in self.farads.items():
            amps[nodes.get(name, 0)] += 2j * math.pi * self.hz * farads * PEAK_VOLTS
        volts = circuit.phasors(self.hz, amps)
        return Hum(complex(volts[nodes[node]] - volts[nodes[reference]]), self.hz)
