"""The two things that every simulated circuit is made of."""

from itertools import pairwise
from math import expm1, inf, log1p
from typing import NamedTuple

GND = "GND"
# How far a junction's drop rises when its current rises e-fold, at room temperature.
_JUNCTION_VOLTS = 0.027
_CURVE_AMPS = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)


class Branch(NamedTuple):
    """Carries (V(a) - V(b) - volts) / ohms from a to b, kept between `least` and `most` amps.

    This one shape is a resistor, a diode, a load, and a source with its compliance.
    """

    a: str
    b: str
    ohms: float
    volts: float = 0.0
    least: float = -inf
    most: float = inf
    # In series, for a branch whose current has no bounds.
    henries: float = 0.0

    def amps(self, across: float) -> float:
        return min(max((across - self.volts) / self.ohms, self.least), self.most)


class Capacitor(NamedTuple):
    a: str
    b: str
    farads: float


def resistor(a: str, b: str, ohms: float) -> Branch:
    return Branch(a, b, ohms)


def inductor(a: str, b: str, henries: float, ohms: float) -> Branch:
    return Branch(a, b, ohms, henries=henries)


def diode(anode: str, cathode: str, volts: float = 0.55, ohms: float = 20.0) -> Branch:
    return Branch(anode, cathode, ohms, volts, least=0.0)


def junction(
    anode: str, cathode: str, volts: float, amps: float = 100e-6, ohms: float = 20.0, count: int = 1
) -> list[Branch]:
    """A diode with its real curve, or `count` in series, that drops `volts` at `amps`.

    The curve is drawn in straight pieces, one for each decade of current.
    """
    slope = count * _JUNCTION_VOLTS
    reverse_amps = amps / expm1(min(max((volts - amps * ohms) / slope, 1.0), 600.0))

    def drop(through: float) -> float:
        return slope * log1p(through / reverse_amps) + through * ohms

    # Beyond where the resistance takes over, one piece serves.
    decades = [each for each in _CURVE_AMPS if each * ohms < 20 * slope] or _CURVE_AMPS[:1]
    points = [(max(drop(decades[0]) - 2 * slope, 0.0), 0.0), *((drop(a), a) for a in decades)]
    pieces, siemens = [], 0.0
    for (low_volts, low_amps), (high_volts, high_amps) in pairwise(points):
        before, siemens = siemens, (high_amps - low_amps) / (high_volts - low_volts)
        pieces.append(diode(anode, cathode, low_volts, 1 / (siemens - before)))
    if reverse_amps > 1e-10:
        pieces.append(Branch(anode, cathode, slope / reverse_amps, 0.0, -reverse_amps, 0.0))
    return pieces


def load(a: str, b: str, amps: float, knee_volts: float) -> Branch:
    """Draws `amps` from a to b with `knee_volts` or more across it, and none below half that."""
    return Branch(a, b, knee_volts / 2 / max(amps, 1e-15), knee_volts / 2, 0.0, amps)
