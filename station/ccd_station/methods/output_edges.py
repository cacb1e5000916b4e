"""When a converter's outputs move after its clock, at the load that its datasheet names."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccd_instruments import Reading
from ccd_station.bench.pixels import PAD_FARADS, PixelStream
from ccd_station.bench.pod_reader import Samples
from ccd_station.config.timing import REFERENCE_TOLERANCE

Seconds = NDArray[np.float64]

_FASTEST_SAMPLING_S, _TIMED_PIXELS = 0.8e-9, 88
# An input switches this many of the wiring's longest time constants after its driver, wherever its
# threshold lies and however much of its budget the layout uses.
_INPUT_LAGS = Reading(0.65, 0.45)
# An edge leaves its level this much more slowly than it moves on average, be it a ramp or a curve.
_LEAVING_SLOWNESS = Reading(0.75, 0.35)
# How far a correction may be out, as a share: for the load, and for a channel's threshold.
_LOAD_BEND, _SLOPE_ERROR = 0.1, 0.25
# The earlier of two edges that are alike reads early, by up to this share of their passage.
_EARLIER_EDGE_SHARE = 0.015


class OutputTiming(NamedTuple):
    """From the clock: until an output first leaves its level, and until it last has the new one."""

    hold: Reading
    delay: Reading


class _Channel(NamedTuple):
    """How far a digital channel's threshold is above what was asked, and how late it is."""

    volts: Reading
    skew_s: Reading


# The errors of each data line's channel, by the threshold that was asked for.
Calibrations = dict[float, list[_Channel]]


def output_timing(
    stream: PixelStream, valid_volts: float = 0.5, known: Calibrations | None = None
) -> dict[str, OutputTiming]:
    """Each output's timing. It is valid within `valid_volts` of ground or of its rail.

    Every bit must toggle, and the pixel period must be well above the delay. An output that does
    not reach both levels gets an infinite delay. Give the same empty `known` at each supply
    corner, and the channels are calibrated only once for each threshold.
    """
    timing, levels = stream.timing, (valid_volts, stream.data_volts - valid_volts)
    shot = _TIMED_PIXELS / stream.hz, _FASTEST_SAMPLING_S

    def sample_both() -> list[Samples]:
        return [stream.sample(*shot, volts, lit=True) for volts in levels]

    # The reference edges need no chip, so they go first, while its clamps settle.
    known = {} if known is None else known
    for volts in (each for each in levels if timing.reference_s and each not in known):
        samples = stream.sample_reference(*shot, volts)
        known[volts] = [_calibrated(stream, samples, bit) for bit in range(len(timing.data_pins))]
    if timing.load_relay:
        with stream.outputs_loaded(False):
            light = sample_both()
        with stream.outputs_loaded(True):
            loads = [light, sample_both()]
    else:
        loads = [sample_both()]
    clock_s = _INPUT_LAGS * stream.pulse_lag_s("clock")
    found = {}
    for bit, pin in enumerate(timing.data_pins):
        channels = [known[volts][bit] for volts in levels if timing.reference_s] or [
            _Channel(Reading(0, samples.threshold.uncertainty), Reading(0, timing.skew_s))
            for samples in loads[0]
        ]
        edges = [
            _edge(stream, loads, channels, bit, rising, valid_volts) for rising in (True, False)
        ]
        if any(math.isnan(edge.hold + edge.delay) for edge in edges):
            found[pin] = OutputTiming(Reading(math.nan), Reading(math.inf))
        else:
            hold, delay = min(edge.hold for edge in edges), max(edge.delay for edge in edges)
            hold = Reading(hold, hold.uncertainty + _EARLIER_EDGE_SHARE * float(delay - hold))
            found[pin] = OutputTiming(_after(hold, clock_s), _after(delay, clock_s))
    return found


def _after(seconds: Reading, clock_s: Reading) -> Reading:
    """The clock's error is the same for every output, so it adds whole to each one's scatter."""
    return Reading(seconds - clock_s, seconds.uncertainty + clock_s.uncertainty)


def _edge(
    stream: PixelStream,
    loads: list[list[Samples]],
    channels: list[_Channel],
    bit: int,
    rising: bool,
    valid_volts: float,
) -> OutputTiming:
    """One direction of one output. `loads` and `channels` have the low threshold, then the high."""
    order, sign = (slice(None), 1) if rising else (slice(None, None, -1), -1)
    seen = [
        _passage(_lags(first, bit, rising), _lags(last, bit, rising), first)
        for first, last in (both[order] for both in loads)
    ]
    (hold, delay), lag_s = seen[0], None
    if len(seen) == 2:
        (hold, delay), lag_s = _at_rated_load(stream, stream.timing.data_pins[bit], *seen)
    leaving, arriving = channels[order]
    swing = max(stream.data_volts - 2 * valid_volts, 0.1)
    per_volt = float(delay - hold) / swing
    # An edge is at its slowest if it is all exponential, and then this is its time constant.
    longest_s = float(delay - hold) / math.log(1 + swing / valid_volts)
    # The middle of the stretch between the valid level and the channel's, from the edge's end.
    left_volts = max(valid_volts - sign * float(arriving.volts) / 2, valid_volts / 4)
    tail = min(longest_s if lag_s is None else lag_s, longest_s) / left_volts
    arrival = max(per_volt, tail) * Reading(1, _SLOPE_ERROR)
    return OutputTiming(
        hold - leaving.skew_s - sign * leaving.volts * per_volt * _LEAVING_SLOWNESS,
        delay - arriving.skew_s - sign * arriving.volts * arrival,
    )


def _passage(leaves: Seconds, arrives: Seconds, samples: Samples) -> OutputTiming:
    """A mean resolves less than a sample, but must not hide one edge that stands out."""
    if not (len(leaves) and len(arrives)):
        return OutputTiming(Reading(math.nan), Reading(math.nan))
    step = samples.interval_s
    return OutputTiming(
        Reading(min(leaves.mean(), leaves.min() + step), _resolution(leaves, step)),
        Reading(max(arrives.mean(), arrives.max() - step), _resolution(arrives, step)),
    )


def _at_rated_load(
    stream: PixelStream, pin: str, light: OutputTiming, heavy: OutputTiming
) -> tuple[OutputTiming, float]:
    """The times along the line through two loads, and the output's time constant at that point."""
    rated = stream.timing.output_farads
    less, more = (stream.output_farads(pin, loaded) for loaded in (False, True))
    step = float(more - less)
    steps = (rated - float(less)) / step
    # The load at that end of the step is known no better than this, in steps.
    steps_out = (more if steps > 0.5 else less).uncertainty / step

    def along(first: Reading, second: Reading, steps: float) -> Reading:
        bend = _LOAD_BEND * steps * (1 - steps)
        error = float(second - first) * math.hypot(steps_out, bend)
        return first * (1 - steps) + second * steps + Reading(0, error)

    # A line is trusted for one step beyond its ends. Past that, each time errs toward failing.
    near = min(max(steps, -1), 2)
    hold = min(along(light.hold, heavy.hold, each) for each in (steps, near))
    delay = max(along(light.delay, heavy.delay, each) for each in (steps, near))
    # On average over its swing, an edge is delayed by its time constant.
    ohms = float(heavy.hold - light.hold + heavy.delay - light.delay) / 2 / step
    return OutputTiming(hold, delay), ohms * (rated + PAD_FARADS)


def _calibrated(stream: PixelStream, samples: Samples, bit: int) -> _Channel:
    """A channel's errors, from when it sees the reference's exponential edges rise and fall."""
    rail, lag_s = stream.data_volts, stream.timing.reference_s
    rises, falls = (_lags(samples, bit, rising) for rising in (True, False))
    if not (len(rises) and len(falls)):
        return _Channel(Reading(math.nan), Reading(math.nan))
    rise, fall = (Reading(s.mean(), _resolution(s, samples.interval_s)) for s in (rises, falls))
    lags = (fall - rise) / lag_s * Reading(1, REFERENCE_TOLERANCE)
    share = 1 / (1 + math.exp(lags))
    volts = rail * Reading(share, share * (1 - share) * lags.uncertainty)
    # The earlier of the two crossings depends less on the time constant.
    early_s = -lag_s * math.log(max(share, 1 - share)) * Reading(1, REFERENCE_TOLERANCE)
    return _Channel(volts - float(samples.threshold), min(rise, fall) - early_s)


def _lags(samples: Samples, bit: int, rising: bool) -> Seconds:
    """The seconds from the clock to each rise of a bit, or to each fall."""
    levels, edges = samples.lines >> bit & 1, samples.edges
    places = (
        np.flatnonzero((levels[1:] > levels[:-1]) if rising else (levels[1:] < levels[:-1])) + 1
    )
    places = places[places >= edges[0]]
    clocks = edges[np.searchsorted(edges, places, side="right") - 1]
    lags: Seconds = (places - clocks) * samples.interval_s
    return lags


def _resolution(lags: Seconds, interval_s: float) -> float:
    """Of their mean. Each is rounded to the sample before or after, so by half of one RMS."""
    return interval_s / math.sqrt(len(lags))
