"""Three ways to read the current into a floating pin, before any correction."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from ccd_instruments import Reading
from ccd_instruments.waveform import Waveform
from ccd_station.bench.bench import Bench
from ccd_station.bench.scope import Edge
from ccd_station.methods import hum
from ccd_station.methods.crossings import LINEARITY_STEPS

_POINTS = 1000
_DROP_SECONDS = 1e-3
# Hum of more than this share of full scale is worth the longer capture that rejects it.
_HUM_SHARE = 0.01
# A pin may have to come down from many times the window's top.
_TIME_CONSTANTS = 14
# How far a full-scale current moves a capacitor during a capture.
_DRIFT_VOLTS = 0.5
_FEWEST_SAMPLES = 20
# The SMU's limit, in full scales, so that it soon charges whatever is on the pin.
_SMU_HEADROOM = 10


@dataclass(frozen=True)
class Observation:
    """A current into a pin. Its uncertainty holds only what does not grow with it."""

    amps: Reading
    # The pin's mean level meanwhile.
    volts: float
    # The fraction by which the current may be out.
    scale_error: float = 0.0
    # The part of it that the probe takes.
    probe_amps: Reading = Reading(0.0)  # noqa: RUF009
    wave: Waveform | None = None


Observer = Callable[[Bench, Collection[str], float], dict[str, Observation]]


def by_smu(bench: Bench, pins: Collection[str], volts: float) -> dict[str, Observation]:
    wiring, found = bench.bias.wiring, {}
    limit = _SMU_HEADROOM * wiring.full_scale_amps
    for pin in pins:
        # The output may have been left at several times the window's top.
        settle_s = 5 * float(bench.bias.fitted_farads(pin)) * wiring.high_volts / limit
        amps = bench.force_volts(pin, volts, limit_amps=limit, settle_s=settle_s)
        found[pin] = Observation(amps, volts)
    return found


def by_drop(bench: Bench, pins: Collection[str], volts: float) -> dict[str, Observation]:
    """Each tip is read with no pin, then with one. The probe's load and the offset so cancel."""
    wiring, channel_of, found = bench.bias.wiring, bench.scope.wiring.channel_of, {}
    hum_amps, ohms = bench.bias.budget.hum_amps, source_ohms(bench)
    seconds = hum.REJECTING_S if hum_amps > _HUM_SHARE * wiring.full_scale_amps else _DROP_SECONDS
    with bench.scope.probing(), bench.bias.applied(pins, volts):
        spans = {channel_of[pin]: _drop_span(bench, volts) for pin in pins}
        unloaded = bench.scope.shoot(spans, seconds, points=_POINTS)
        for wave in unloaded.values():
            bench.scope.require_level(wave, tip_volts(bench, volts), "the leakage bias")
        for pin, wave in biased_traces(bench, pins, volts, seconds):
            without, fit = (hum.fit(w.times, w.volts) for w in (unloaded[channel_of[pin]], wave))
            drop = without.terms[0] - fit.terms[0] + Reading(0.0, LINEARITY_STEPS * wave.step_volts)
            amps = _over_range(drop) if wave.clipped.any() else drop / ohms
            amps += Reading(0.0, fit.hum_left * hum_amps)
            error = math.hypot(wave.gain_error, wiring.ohms_tolerance)
            found[pin] = Observation(amps, volts - drop, error, wave=wave)
    return found


def moving_their_probes(bench: Bench, pins: Collection[str]) -> set[str]:
    """The pins that, while they drive, pull a tip away from the low level.

    A path that is open shows no drop, just as a perfect pin does.
    """
    volts = bench.bias.wiring.low_volts
    with bench.scope.probing(), bench.bias.applied(pins, volts):
        return {
            pin
            for pin, wave in biased_traces(bench, pins, volts, _DROP_SECONDS)
            if wave.clipped.any() or abs(wave.volts.mean() - volts) > 2 * wave.level_error_volts
        }


def biased_traces(
    bench: Bench, pins: Collection[str], volts: float, seconds: float
) -> list[tuple[str, Waveform]]:
    """Each pin's trace, once the bias that is applied has charged it."""
    traces: list[tuple[str, Waveform]] = []
    for group in bench.scope.groups(pins):
        farads = float(max(map(bench.bias.probed_farads, group)))
        with bench.scope.probing(*group):
            bench.wait(_TIME_CONSTANTS * source_ohms(bench) * farads)
            spans = dict.fromkeys(group, _drop_span(bench, volts))
            traces += bench.scope.capture(spans, seconds, points=_POINTS).items()
    return traces


def by_slope(bench: Bench, pins: Collection[str], volts: float) -> dict[str, Observation]:
    """A tip with no pin collapses when the bias lets go, and so triggers the scope."""
    probes, found = bench.scope.wiring, {}
    most_amps = bench.bias.wiring.full_scale_amps + volts / probes.probe_ohms
    for group in bench.scope.groups(pins, most=len(probes.channels) - 1):
        spans = {probes.channel_of[p]: (volts - _DRIFT_VOLTS, volts + _DRIFT_VOLTS) for p in group}
        free = next(n for n in range(1, len(probes.channels) + 1) if n not in spans)
        farads = {pin: bench.bias.probed_farads(pin) for pin in group}
        with bench.scope.probing(*group), bench.bias.applied(group, volts):
            bench.wait(_TIME_CONSTANTS * source_ohms(bench) * float(max(farads.values())))
            waves = bench.scope.shoot(
                {**spans, free: (0.0, volts)},
                _DRIFT_VOLTS * float(min(farads.values())) / most_amps,
                (free, Edge("the leakage bias", volts / 2, rising=False)),
                partial(bench.bias.switch, group, None),
                _POINTS,
            )
        bench.scope.require_level(waves[free], volts, "the leakage bias")
        for pin in group:
            found[pin] = _drift(bench, waves[probes.channel_of[pin]], volts, farads[pin])
    return found


def source_ohms(bench: Bench) -> float:
    """What a pin sees of the bias: its resistor, beside the probe."""
    return 1 / (1 / bench.bias.wiring.ohms + 1 / bench.scope.wiring.probe_ohms)


def tip_volts(bench: Bench, volts: float) -> float:
    """What the probe's own load leaves of a bias level."""
    return volts * source_ohms(bench) / bench.bias.wiring.ohms


def _drift(bench: Bench, wave: Waveform, start_volts: float, farads: Reading) -> Observation:
    usable = (wave.times > 0) & ~np.logical_or.accumulate(wave.clipped)
    if usable.sum() < _FEWEST_SAMPLES:
        return Observation(_over_range(start_volts - wave.volts[-1]), start_volts, wave=wave)
    times, volts = wave.times[usable], wave.volts[usable]
    fit = hum.fit(times, volts, drifts=True)
    bend = Reading(0.0, LINEARITY_STEPS * wave.step_volts / (times[-1] - times[0]))
    amps = (bend - fit.terms[1]) * float(farads)
    amps += Reading(0.0, fit.hum_left * bench.bias.budget.hum_amps)
    # The scope's offset is far larger than its error in a difference.
    level = start_volts + float(volts.mean() - wave.volts[: _FEWEST_SAMPLES // 2].mean())
    probes = bench.scope.wiring
    probe_amps = level / probes.probe_ohms * Reading(1.0, probes.probe_ohms_tolerance)
    error = math.hypot(wave.gain_error, farads.uncertainty / farads)
    return Observation(amps, level, error, probe_amps, wave)


def _drop_span(bench: Bench, volts: float) -> tuple[float, float]:
    reach = bench.bias.wiring.full_scale_amps * bench.bias.wiring.ohms
    return tip_volts(bench, volts) - reach, tip_volts(bench, volts) + reach


def _over_range(sign: float) -> Reading:
    return Reading(math.copysign(math.inf, sign))
