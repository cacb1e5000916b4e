"""What a fixture's inductance and contacts can do to an edge, worked out for a simple driver.

The driver is a resistance. If that alone would give a faster edge than was seen, it also has a
limit to its current, as a real transistor has. Volts are fractions of the swing.
"""

import math
from dataclasses import dataclass

import numpy as np

from ccd_station.config.load_loop import LoadLoop

_LN_9 = math.log(9)
_STEPS_AN_EDGE, _REFINEMENTS = 200, 3
# Beyond these a loop rings, or shows the probe a spike that passes for the start of the edge.
_MOST_QUALITY, _MOST_SPIKE = 1.25, 0.1
# How long the scope and the probe take to show a spike in full.
_SPIKE_S = 2e-9


@dataclass(frozen=True)
class LoopEffects:
    # The most by which the time from 10 to 90 % may be out.
    edge_s: float = 0.0
    # The most by which the start of the edge may be held back.
    lag_s: float = 0.0
    overshoot: float = 0.0
    # No edge of this driver can be timed in this loop.
    defeats: bool = False


def loop_effects(loop: LoadLoop | None, edge_s: float, output_ohms: float | None) -> LoopEffects:
    """For an edge of about `edge_s`. Without `output_ohms` the driver is a plain resistance."""
    if loop is None or not 0 < edge_s < math.inf or not (loop.henries or loop.ohms):
        return LoopEffects()
    rated_ohms = output_ohms or edge_s / _LN_9 / loop.farads
    spike = loop.probed_henries / max(loop.henries, rated_ohms * _SPIKE_S)
    if math.sqrt(loop.henries / loop.farads) / rated_ohms > _MOST_QUALITY or spike > _MOST_SPIKE:
        return LoopEffects(defeats=True)
    # Resistance slows an edge and inductance quickens its end, so each is worst alone.
    slowed_s, _ = _change(loop.farads, rated_ohms, edge_s, 0.0, loop.ohms)
    quickened_s = overshoot = 0.0
    for _ in range(_REFINEMENTS):  # The edge that was seen is already the quickened one.
        quickened_s, overshoot = _change(
            loop.farads, rated_ohms, edge_s - min(quickened_s, 0.0), loop.henries, 0.0
        )
    ohms, amps = _driver(loop.farads, rated_ohms, edge_s)
    lag_s = loop.henries * min(amps, 1 / ohms) * (0.5 if amps * ohms < 1 else 1.0)
    return LoopEffects(max(slowed_s, abs(quickened_s)), lag_s, overshoot)


def _change(
    farads: float, rated_ohms: float, edge_s: float, henries: float, more_ohms: float
) -> tuple[float, float]:
    """How much longer a loop makes the edge of a driver that would take `edge_s`; its overshoot."""
    (ohms, amps), step_s = _driver(farads, rated_ohms, edge_s), edge_s / _STEPS_AN_EDGE
    seconds, overshoot = _charge(farads, henries, ohms + more_ohms, amps, step_s)
    return seconds - _charge(farads, 0.0, ohms, amps, step_s)[0], overshoot


def _driver(farads: float, rated_ohms: float, edge_s: float) -> tuple[float, float]:
    """The resistance and the current limit that give this edge."""
    ohms = min(rated_ohms, edge_s / _LN_9 / farads)
    return ohms, _limit_for(edge_s, ohms * farads) * farads


def _limit_for(edge_s: float, time_constant_s: float) -> float:
    """The swings a second that the driver must be held to, for its edge to take this long."""
    if edge_s <= _LN_9 * time_constant_s * (1 + 1e-9):
        return math.inf
    if edge_s >= 8 * time_constant_s:
        return 0.8 / edge_s
    # What is left of the swing when the resistance takes over, and the edge that each gives.
    left = np.geomspace(0.9, 0.1, 100)
    time_constants = (0.9 - left) / left + np.log(left / 0.1)
    return float(np.interp(edge_s / time_constant_s, time_constants, left)) / time_constant_s


def _charge(
    farads: float, henries: float, ohms: float, most_amps: float, step_s: float
) -> tuple[float, float]:
    """The load's time from 10 to 90 %, and its overshoot."""
    volts, amps, inertia = [0.0], 0.0, henries / step_s
    for _ in range(3 * _STEPS_AN_EDGE):
        amps = min((1 - volts[-1] + inertia * amps) / (ohms + inertia), most_amps)
        if amps <= 0:
            break
        volts.append(volts[-1] + amps * step_s / farads)
    start, end = np.interp((0.1, 0.9), volts, np.arange(len(volts)) * step_s)
    return float(end - start), max(volts[-1] - 1, 0.0)
