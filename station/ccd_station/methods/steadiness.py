"""Outputs that should hold still, watched on the scope for what a meter would average away.

A trace that leaves the screen reads as infinite, and so fails.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ccd_instruments import Reading
from ccd_instruments.traced import TracedReading
from ccd_instruments.waveform import Waveform
from ccd_station.bench.bench import Bench
from ccd_station.bench.dut import Dut
from ccd_station.bench.scope import middle_of_step
from ccd_station.methods.crossings import START, Progress, Swing
from ccd_station.session.check import Check

# An odd length, so that no round frequency falls on the same phase at every sample.
_RIPPLE_S = 0.01237
# Enough to meet spikes that fill a thousandth of the time.
_SPIKE_POINTS = 6000
# The share of a level that is on the screen each way. A finer scale has too little offset.
_REACH = 0.3
# The most noise that the scope adds, in its own steps: as an RMS value, and as the largest sample.
_NOISE_STEPS, _PEAK_NOISE_STEPS = 1.5, 5
# An output may start this many samples before the signal that releases it is seen to move.
_RELEASE_SAMPLES = 3


def ripple(bench: Bench, levels: Mapping[str, float]) -> dict[str, Reading]:
    """The RMS volts by which each DC output moves about its own mean, from 80 Hz upward.

    `levels` are the volts expected, and none may be zero. The scope's own noise, about 0.3 % of
    the level, is in the reading. So this finds an oscillation, but not millivolts of noise.
    """
    found: dict[str, Reading] = {}
    for group in bench.scope.groups(levels):
        spans = {pin: ((1 - _REACH) * levels[pin], (1 + _REACH) * levels[pin]) for pin in group}
        for pin, wave in bench.scope.capture(spans, _RIPPLE_S).items():
            found[pin] = TracedReading.of(_rms(wave), {pin: wave})
    return found


def departures(
    bench: Bench, check: Check, reaches: Mapping[str, float], corners: Iterable[str] = ("",)
) -> None:
    """Row `departure`: the most volts by which each standing output leaves its own level.

    A peak shows rare spikes too, which an RMS value hides. Each output must lie between ground and
    its reach, and the scope's own noise, about 2 % of that, is in the reading. The pins of all
    these corners share the captures.
    """
    due = {pin: corner for corner in corners for pin in check.pins("departure", corner)}
    for group in bench.scope.groups(due):
        spans = {pin: (0.0, reaches[pin]) for pin in group}
        for pin, wave in bench.scope.capture(spans, _RIPPLE_S, points=_SPIKE_POINTS).items():
            check("departure", TracedReading.of(_peak(wave), {pin: wave}), "V", pin, due[pin])


def excursions(
    bench: Bench,
    stimulus: Callable[[], object],
    *,
    cause: tuple[str, float, float],
    outputs: Mapping[str, Swing],
    seconds: float,
    until: tuple[str, float, float] | None = None,
) -> dict[str, Reading]:
    """The most volts by which each output leaves the level that it had before `stimulus`.

    `cause` is as for `edges.capture`. Give each output the two levels between which it could move.
    `until` is a pin, with its levels before and after, whose edge frees the outputs to move. If
    that pin is not at its first level to begin with, each reading is not a number.
    """
    spans = {**outputs, **({until[0]: until[1:]} if until else {})}
    waves = _watch(bench, stimulus, cause, spans, seconds)
    end_s = _release_s(Progress.between(waves[until[0]], until[1:])) if until else math.inf
    return {
        node: TracedReading.of(_excursion(waves[node], waves[node].times < end_s), waves)
        for node in outputs
    }


def late_excursions(
    bench: Bench,
    stimulus: Callable[[], object],
    *,
    cause: tuple[str, float, float],
    outputs: Mapping[str, Swing],
    seconds: tuple[float, float],
) -> dict[str, Reading]:
    """Like `excursions`, for outputs that the stimulus moves: how far each leaves its new level.

    `seconds` are the two times after the cause between which they should be still.
    """
    waves = _watch(bench, stimulus, cause, outputs, seconds[1])
    return {node: TracedReading.of(_peak(waves[node], seconds[0]), waves) for node in outputs}


def crosstalk(
    dut: Dut,
    bench: Bench,
    inputs: Sequence[str],
    *,
    rising: bool,
    logic_volts: float,
    outputs: Mapping[str, Swing],
    seconds: float,
) -> dict[str, Reading]:
    """`excursions`, as some inputs that the outputs should not follow rise or fall together."""
    dut.drive(**dict.fromkeys(inputs, not rising))
    return excursions(
        bench,
        partial(dut.drive, **dict.fromkeys(inputs, rising)),
        cause=(inputs[0], logic_volts * (not rising), logic_volts * rising),
        outputs=outputs,
        seconds=seconds,
    )


def as_peak(volts: float, wave: Waveform) -> Reading:
    """The largest of many samples' differences from a level, with its uncertainty."""
    return Reading(volts, math.hypot(volts * wave.gain_error, _PEAK_NOISE_STEPS * wave.step_volts))


def _watch(
    bench: Bench,
    stimulus: Callable[[], object],
    cause: tuple[str, float, float],
    spans: Mapping[str, Swing],
    seconds: float,
) -> dict[str, Waveform]:
    pin, before, after = cause
    spans = {pin: (before, after), **spans}
    return bench.scope.capture(spans, seconds, trigger=middle_of_step(*cause), stimulus=stimulus)


def _rms(wave: Waveform) -> Reading:
    if wave.clipped.any():
        return Reading(math.inf)
    rms, noise = float(wave.volts.std()), _NOISE_STEPS * wave.step_volts
    of_noise = rms - math.sqrt(max(rms**2 - noise**2, 0.0))
    return Reading(rms, math.hypot(rms * wave.gain_error, of_noise))


def _peak(wave: Waveform, since_s: float = -math.inf) -> Reading:
    held = wave.times >= since_s
    if wave.clipped[held].any():
        return Reading(math.inf)
    return as_peak(float(np.abs(wave.volts[held] - np.median(wave.volts[held])).max()), wave)


def _release_s(release: Progress) -> float:
    if not release.starts_at_rest:
        return -math.inf
    # The signal's first level may be a load's drop away from the one given.
    return float(release.crossing(3 * START)) - _RELEASE_SAMPLES * release.wave.interval_s


def _excursion(wave: Waveform, held: NDArray[np.bool_]) -> Reading:
    earlier = held & (wave.times < wave.times[0] / 2)
    if not earlier.any():
        return Reading(math.nan)
    if wave.clipped[held].any():
        return Reading(math.inf)
    return as_peak(float(np.abs(wave.volts[held] - wave.volts[earlier].mean()).max()), wave)
