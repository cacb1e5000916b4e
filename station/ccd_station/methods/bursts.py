"""Hundreds of edges in one capture, for a driver that only now and then fails to follow one."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ccd_instruments import InstrumentError, Reading
from ccd_instruments.traced import TracedReading
from ccd_instruments.waveform import Waveform
from ccd_station.bench.bench import Bench
from ccd_station.bench.dut import Dut
from ccd_station.bench.scope import middle_of_step
from ccd_station.methods import steadiness
from ccd_station.methods.crossings import Swing

# A driver that misses one edge in 100 gets through this many once in 20 times.
_EDGES, _REHEARSED_EDGES = 300, 6
_SAMPLES_A_LEVEL, _FEWEST_SAMPLES = 16, 6
# A computer's pace is uneven, so each record outlasts the rehearsed time by one of these factors.
_TRIES = (1.15, 1.8, 3.0)


def worst_levels(
    dut: Dut, bench: Bench, inputs: Sequence[str], logic_volts: float, outputs: Mapping[str, Swing]
) -> dict[str, Reading]:
    """The furthest that each output stands from its level in a burst, as a share of its swing.

    The inputs move together and end HIGH, and a probe watches the first. Give each output its
    level for HIGH inputs, then that for LOW ones. The scope's own noise, about 2 % of the swing,
    is in the reading.
    """
    pin = inputs[0]
    spans, trigger = {pin: (0.0, logic_volts), **outputs}, middle_of_step(pin, logic_volts, 0.0)

    def toggle(edges: int) -> None:
        for edge in range(edges):
            dut.drive(**dict.fromkeys(inputs, edge % 2 == 1))

    dut.drive(**dict.fromkeys(inputs, True))
    began = bench.now(keep_meters=False)
    toggle(_REHEARSED_EDGES)
    burst_s = (bench.now(keep_meters=False) - began) / _REHEARSED_EDGES * _EDGES
    for longer in _TRIES:
        waves = bench.scope.capture(
            spans,
            burst_s * longer,
            trigger=trigger,
            stimulus=partial(toggle, _EDGES),
            points=round(_SAMPLES_A_LEVEL * _EDGES * longer),
        )
        high = waves[pin].volts > logic_volts / 2
        levels = list(pairwise([*np.flatnonzero(np.diff(high)) + 1, len(high)]))
        if len(levels) == _EDGES and all(b - a >= _FEWEST_SAMPLES for a, b in levels):
            # From the middle of each level, until well before the next edge.
            settled = [np.arange((a + b) // 2, b - 1 - (b - a) // 5) for a, b in levels]
            at_high, at_low = np.concatenate(settled[1::2]), np.concatenate(settled[::2])
            return {
                node: TracedReading.of(_worst(waves[node], swing, (at_high, at_low)), waves)
                for node, swing in outputs.items()
            }
    raise InstrumentError(
        "fixture",
        f"the scope saw {len(levels)} of {_EDGES} edges on {pin}, or some too close together; "
        "check that probe, and that the computer is not overloaded",
    )


def _worst(wave: Waveform, swing: Swing, places: tuple[np.ndarray, np.ndarray]) -> Reading:
    """A level's own error counts only beyond what the scope may have added to it."""
    errors = []
    for wanted, where in zip(swing, places, strict=True):
        if wave.clipped[where].any():
            return Reading(math.inf)
        usual = float(np.median(wave.volts[where]))
        errors.append(float(np.abs(wave.volts[where] - usual).max()))
        errors.append(abs(usual - wanted) - wave.level_error_volts)
    return steadiness.as_peak(max(errors), wave) / abs(swing[1] - swing[0])
