"""Timing on the scope: rise and fall time, delay, skew, pulse width and frequency.

An output that makes no edge reads as infinitely slow. One that rings, has a glitch or leaves the
screen reads as not a number. Either fails any limit.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ccd_instruments import InstrumentError, Reading
from ccd_instruments.traced import Crossing, TracedReading
from ccd_instruments.waveform import Waveform
from ccd_station.bench.bench import Bench
from ccd_station.bench.scope import middle_of_step
from ccd_station.config.load_loop import LoadLoop
from ccd_station.errors import PlanError
from ccd_station.methods.crossings import END, MIDDLE, NEVER, START, Progress, Swing
from ccd_station.methods.loop_effects import LoopEffects, loop_effects
from ccd_station.session.check import Check

_MISSHAPEN = Reading(math.nan)
# How well the scope's own rise time is known, and how well it subtracts in quadrature.
_SCOPE_RISE_TOLERANCE = 0.25
# The share of that rise time by which it may move the middle of a lopsided edge.
_RESHAPING = 0.1
_TIMEBASE_TOLERANCE = 25e-6
_PERIODS_CAPTURED = 20
# An edge is not timed if it overshoots by more, or if its loop could change it by more.
_MOST_OVERSHOOT, _MOST_LOOP_ERROR = 0.1, 0.15
# A compensated probe may overshoot this much by itself. Any more that the fixture's budget does
# not explain is inductance, which shortens an edge by up to this many times the overshoot.
_PROBE_OVERSHOOT, _SHORTENING = 0.02, 3


@dataclass(frozen=True)
class Shot:
    """One capture of a cause, and of the outputs that should follow it."""

    cause: str
    waves: Mapping[str, Waveform]
    swings: Mapping[str, Swing]
    # The most by which the paths of two probes differ.
    skew_s: float
    # For each output, the fraction by which its load may be off.
    load_tolerances: Mapping[str, float]
    loops: Mapping[str, LoadLoop | None] = field(default_factory=dict)
    output_ohms: float | None = None
    # Where the scope later found each output whose step was not of the expected height.
    settled_volts: Mapping[str, float] = field(default_factory=dict)
    # The longest rise time of the path from a node to its probe.
    path_rise_s: float = 0.0

    def edge_time(self, pin: str) -> Reading:
        """The rise or fall time from 10 to 90 %, less the scope's own."""
        step, start, end = self._edge(pin)
        if step is None:
            reading, seen_s = NEVER, min(end, self.waves[pin].times[-1]) - start
        else:
            reading, seen_s = self._edge_time(pin, step, end - start), math.nan
        marks = [self._mark(pin, step, START, start), self._mark(pin, step, END, end)]
        return TracedReading.of(reading, self.waves, marks, float(seen_s) if seen_s > 0 else None)

    def delay(self, pin: str, fraction: float = MIDDLE) -> Reading:
        """From the middle of the cause's edge until the output has gone this far."""
        step, start, end = self._edge(pin)
        cause = self._input_time(self.cause)
        rough = step or Progress.between(self.waves[pin], self.swings[pin])
        arrival, seen_s = rough.crossing(fraction), math.nan
        if step is None or not math.isfinite(arrival):
            reading = NEVER
            if rough.starts_at_rest and not math.isfinite(arrival):
                seen_s = self.waves[pin].times[-1] - cause
        else:
            effects = self._effects(pin, end - start)
            # The load has no say in the time before the output starts to move.
            charging = max(arrival - start, 0.0) / (1 - START / MIDDLE)
            in_load = charging * self.load_tolerances[pin]
            in_scope = _RESHAPING * math.hypot(self.waves[pin].rise_s, self.path_rise_s)
            error = math.hypot(self.skew_s, in_load, in_scope, effects.lag_s)
            reading = arrival - cause + Reading(0.0, error) if _is_clean(step) else _MISSHAPEN
        marks = [
            self._mark(self.cause, None, MIDDLE, cause),
            self._mark(pin, step, fraction, arrival),
        ]
        return TracedReading.of(reading, self.waves, marks, float(seen_s) if seen_s > 0 else None)

    def onset(self, pin: str, since: str | None = None) -> Reading:
        """From the middle of an input's edge until a loaded output starts to move.

        The load has no part in this, so it stands for the delay with no load. `since` is an input
        that was captured among the outputs; by default it is the cause.
        """
        step, start, end = self._edge(pin)
        cause, began = self._input_time(since or self.cause), NEVER
        if step is None:
            reading = NEVER
        elif _is_clean(step):
            # The fixture has anything from none of its budget to all of it.
            lag_s = self._effects(pin, end - start).lag_s / 2
            began = step.onset() - Reading(lag_s, math.hypot(lag_s, self.skew_s / 2))
            reading = began - cause + Reading(0.0, self.skew_s / 2)
        else:
            reading = _MISSHAPEN
        marks = [
            self._mark(since or self.cause, None, MIDDLE, cause),
            self._mark(pin, step, 0, began),
        ]
        return TracedReading.of(reading, self.waves, marks)

    def progress_at(self, pin: str, event: str) -> Reading:
        """The fraction of its own step that a pin has made when another passes its middle.

        It is not a number unless the pin makes about the expected step, and `event` has an edge.
        """
        moment = Progress.between(self.waves[event], self.swings[event]).crossing(MIDDLE)
        share = Progress(self.waves[pin], self.swings[pin]).share_at(moment)
        return TracedReading.of(share, self.waves, [self._mark(event, None, MIDDLE, moment)])

    def pulse_width(self, pin: str) -> Reading:
        """The time that an output spends beyond the middle, on its way there and back."""
        there = Progress.between(self.waves[pin], self.swings[pin])
        start = there.crossing(MIDDLE) if there.starts_at_rest else NEVER
        end = there.reversed().crossing(MIDDLE, after=start)
        if not math.isfinite(end):
            reading, seen_s = NEVER, self.waves[pin].times[-1] - float(start)
        else:
            rings = there.wave.clipped.any() or math.isfinite(there.crossing(MIDDLE, after=end))
            reading, seen_s = _MISSHAPEN if rings else end - start, math.nan
        marks = [self._mark(pin, None, MIDDLE, moment) for moment in (start, end)]
        return TracedReading.of(reading, self.waves, marks, float(seen_s) if seen_s > 0 else None)

    def plot(self, check: Check, title: str) -> None:
        """Draw the traces in the report, with the first output's thresholds."""
        pin = next((pin for pin in self.swings if pin != self.cause), self.cause)
        step = self._edge(pin)[0]
        low, high = sorted(step.swing if step else self.swings[pin])
        levels = {_per_cent(f): low + f * (high - low) for f in (START, MIDDLE, END)}
        curves = {node: (wave.times, wave.volts) for node, wave in self.waves.items()}
        check.plot(title, curves, x=("Time", "s"), y=("Level", "V"), levels=levels)

    def _edge(self, pin: str) -> tuple[Progress | None, Reading, Reading]:
        """An output's step if it makes a whole one, and when it passes 10 and 90 %."""
        wave, swing = self.waves[pin], self.swings[pin]
        step = Progress.of_step(wave, swing)
        if step is not None and pin in self.settled_volts:
            step = step.ending_at(self.settled_volts[pin])
        elif step is not None and not step.is_as_high_as(swing):
            step = step.ending_at(step.swing[0] + swing[1] - swing[0], wave.gain_error)
        rough = step or Progress.between(wave, swing)
        if not rough.starts_at_rest:
            return None, NEVER, NEVER
        start, end = rough.crossing(START), rough.crossing(END)
        return step if math.isfinite(end - start) else None, start, end

    def _edge_time(self, pin: str, step: Progress, seen: Reading) -> Reading:
        effects, wave = self._effects(pin, seen), self.waves[pin]
        if not _is_clean(step) or effects.edge_s > _MOST_LOOP_ERROR * seen:
            return _MISSHAPEN
        # A scope that may be faster than its name says must not make the edge read faster too.
        own_s = wave.least_rise_s or wave.rise_s
        most_s = max(wave.rise_s, own_s * (1 + _SCOPE_RISE_TOLERANCE))
        seconds = _without(seen, own_s)
        slowest = _without(seen + seen.uncertainty, own_s * (1 - _SCOPE_RISE_TOLERANCE))
        fastest = _without(seen - seen.uncertainty, math.hypot(most_s, self.path_rise_s))
        unexplained = max(step.overshoot - effects.overshoot - _PROBE_OVERSHOOT, 0.0)
        relative = math.hypot(self.load_tolerances[pin], _SHORTENING * unexplained)
        in_trace = max(slowest - seconds, seconds - fastest)
        return Reading(seconds, math.hypot(in_trace, seconds * relative, effects.edge_s))

    def _effects(self, pin: str, edge_s: float) -> LoopEffects:
        loop = self.loops.get(pin)
        effects = loop_effects(loop, float(edge_s), self.output_ohms)
        if loop is not None and effects.defeats:
            raise InstrumentError(
                "fixture",
                f"its budgets allow {loop.henries * 1e9:.3g} nH in the loop that charges {pin}, "
                f"{loop.probed_henries * 1e9:.3g} nH of it beyond the probe, which is too much to "
                "time this edge; take the relays out of that loop, and probe at the load",
            )
        return effects

    def _input_time(self, pin: str) -> Reading:
        wave, swing = self.waves[pin], self.swings[pin]
        seen = (Progress.of_step(wave, swing) or Progress.between(wave, swing)).crossing(MIDDLE)
        # A pulse that falls between two samples is known by the trigger alone.
        near = abs(seen) <= seen.uncertainty + 2 * wave.interval_s + wave.rise_s
        return seen if near or pin != self.cause else Reading(0.0, wave.interval_s + wave.rise_s)

    def _mark(self, node: str, step: Progress | None, level: float, moment: float) -> Crossing:
        volts = (step or Progress(self.waves[node], self.swings[node])).volts_at(level)
        return Crossing(node, float(moment), volts, _per_cent(level))


def capture(
    bench: Bench,
    stimulus: Callable[[], object],
    *,
    cause: tuple[str, float, float],
    outputs: Mapping[str, Swing],
    seconds: float,
    supplies: Mapping[str, str] | None = None,
    output_ohms: float | None = None,
    watched: Mapping[str, Swing] | None = None,
) -> Shot:
    """Capture the edges that `stimulus` makes. Levels are given as before, then after.

    `cause` is an input and its two levels. `seconds` should cover the longest delay and four times
    the longest edge that can pass, since an output must be seen to settle. An output whose
    step is not of the height given may have stalled, so a second capture finds its true level.

    Two arguments say how much the fixture's inductance matters. `supplies` names the pin that feeds
    an output, if no rail does. `output_ohms` is the on-resistance of a driver whose edge is set by
    a limit to its current. `watched` pins are captured too, but only for `Shot.progress_at`.
    """
    if output_ohms is not None and not output_ohms > 0:
        raise PlanError(f"Cannot capture with output_ohms={output_ohms}; give a value above 0.")
    pin, before, after = cause
    swings = {pin: (before, after), **outputs, **(watched or {})}
    trigger = middle_of_step(*cause)
    scope = bench.scope
    waves = scope.capture(swings, seconds, trigger=trigger, stimulus=stimulus)
    steps = {node: Progress.of_step(waves[node], swing) for node, swing in outputs.items()}
    odd = [node for node, step in steps.items() if step and not step.is_as_high_as(outputs[node])]
    later = scope.capture(swings, seconds) if odd else {}
    return Shot(
        pin,
        waves,
        swings,
        scope.wiring.skew_s,
        {node: scope.load_tolerance(node) for node in swings},
        {node: scope.loop(node, (supplies or {}).get(node)) for node in outputs},
        output_ohms,
        {node: float(later[node].volts.mean()) for node in odd},
        scope.path_rise_s,
    )


def skew(delays: Iterable[Reading]) -> Reading:
    """The latest of some delays, less the earliest."""
    ordered = sorted(delays)
    return ordered[-1] - ordered[0] if all(map(math.isfinite, ordered)) else NEVER


def frequency(bench: Bench, node: str, levels: Swing, *, about_hz: float) -> Reading:
    """The frequency of a node that swings between two levels, or 0 if it stands still."""
    wave = bench.scope.capture({node: levels}, _PERIODS_CAPTURED / about_hz)[node]
    low, high = (float(level) for level in np.percentile(wave.volts, (1, 99)))
    if high - low < abs(levels[1] - levels[0]) / 4:
        return Reading(0.0)
    progress, rises = Progress(wave, (low, high)), [Reading(wave.times[0])]
    while math.isfinite(rise := progress.next_rise(after=rises[-1])):
        rises.append(rise)
    if len(rises) < 3:
        return Reading(0.0)
    return (len(rises) - 2) / (rises[-1] - rises[1]) * Reading(1.0, _TIMEBASE_TOLERANCE)


def _is_clean(step: Progress) -> bool:
    return not (step.wave.clipped.any() or step.falls_back or step.overshoot > _MOST_OVERSHOOT)


def _per_cent(fraction: float) -> str:
    return f"{fraction * 100:.0f} %"


def _without(seen_s: float, scope_s: float) -> float:
    return math.sqrt(max(max(float(seen_s), 0.0) ** 2 - scope_s**2, 0.0))
