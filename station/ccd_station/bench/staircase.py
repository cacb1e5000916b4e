"""The words at each of many register codes, from one record that runs while they are written."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.drivers.pods import Pods
from ccd_instruments.errors import InstrumentError
from ccd_station.bench.pixel_source import PixelSource
from ccd_station.bench.words import PIPELINE_PIXELS, Codes, Words, no_lines
from ccd_station.config.timing import BLACK_PIXELS, CLOCK_LINE, GATE_LINE, MARK_LINE
from ccd_station.errors import PlanError

# A word is read while the clock is LOW, so the outputs must have settled in half of a pixel.
_FASTEST_HZ = 10e6
# Samples no closer than this share of a pixel are each of another one.
_CLOSEST_PIXELS = 0.6
# The share of the samples that lie neither in a line's black pixels nor just after them.
_LIT_SHARE = 0.88
_SHORTEST_DWELL_S = 0.5e-3
# Words come from this last part of a dwell that the plan asks for.
_LATE_SHARE = 0.6
# A computer's pace is uneven, so the record outlasts the steps by this time, and by a share of the
# start of each step. Each further try is longer by a factor, and so is sampled at another rate.
_SPARE_S, _SPARE_SHARE, _UNEVEN_S = 0.01, 0.2, 1e-3
_TRIES = (1.0, 1.07, 1.15, 1.27, 1.4)
# A look at the lid takes as long as a write, so it is made only after this long.
_LID_LOOK_S = 0.01
_REHEARSED_STEPS = 32
# A frame lasts no longer than this many times its clocks, with the pauses around its words.
_FRAME_STRETCH = 1.5
# The widest stretch of the pattern that a step's samples may leave out.
_WIDEST_GAP_PIXELS = 0.25


class _Pace(NamedTuple):
    # The wait after each write, and how long a whole step then takes on this computer.
    dwell_s: float
    step_s: float
    # The end of each step, from which its words come.
    window_s: float
    # If set, there is no wait: words come from this long after a step begins, until it ends.
    write_s: float | None = None


class Staircase:
    """The mark line moves as each step begins, so the record shows where they lie."""

    def __init__(
        self, source: PixelSource, program: Callable[[int], object], pixels: int, dwell_s: float
    ) -> None:
        timing, hz = source.timing, source.hz
        if timing.mark_line is None:
            raise PlanError("Steps within one capture need timing.mark_line in fixture.toml.")
        if hz > _FASTEST_HZ:
            raise PlanError(f"Steps need pixels at {_FASTEST_HZ:g} Hz or less, not {hz:g} Hz.")
        self._source, self._site, self._program = source, source.site, program
        self._hz, self._pins, self._line = hz, timing.data_pins, timing.mark_line
        self._is_lined, self._dwell_s = source.pattern != "flat", dwell_s
        self._samples = 2 * pixels / (_LIT_SHARE if self._is_lined else 1)
        self._least_window_s = self._samples * _CLOSEST_PIXELS / hz

    def record(self, pods: Pods, volts: float, codes: Sequence[int]) -> list[Words]:
        """In as few captures as the scope's memory and its transfers allow."""
        pace, found = self._hurried(codes[0]) or self._waited(codes), list[Words]()
        while left := codes[len(found) :]:
            interval_s = self._interval_s(pace)
            longest_s = pods.most_samples * interval_s / _TRIES[-1]
            seconds = pods.first_part_s(min(_record_s(pace, len(left)), longest_s), interval_s)
            if (count := int((seconds - _SPARE_S) / _allowance_s(pace) + 1e-6)) < 1:
                raise PlanError("One step would overfill the scope's memory; ask for fewer pixels.")
            found += self._capture(pods, volts, left[:count], pace)
        return found

    def _hurried(self, code: int) -> _Pace | None:
        """If a step is one USB transfer, the gap before the next may be time enough for words."""
        registers, bus = self._site.registers, self._site.part.bus
        if self._dwell_s or self._least_window_s > _SHORTEST_DWELL_S:
            return None
        if bus is None or bus.kind != "three-wire":
            return None
        frames = registers.frames_sent
        step_s = self._climb([code] * _REHEARSED_STEPS, 0.0)
        if registers.frames_sent - frames != _REHEARSED_STEPS:
            return None
        frame_s = _FRAME_STRETCH * registers.last_frame_clocks / registers.last_hz
        write_s = frame_s + PIPELINE_PIXELS / self._hz
        if step_s - write_s < self._least_window_s:
            return None
        return _Pace(0.0, step_s, step_s - write_s, write_s)

    def _waited(self, codes: Sequence[int]) -> _Pace:
        """A rehearsal shows how long a step takes."""
        window_s = max(_LATE_SHARE * self._dwell_s, _SHORTEST_DWELL_S, self._least_window_s)
        dwell_s = max(self._dwell_s, window_s)
        count = min(max(len(codes) // 32, 2), _steps_a_look(dwell_s) + 1)
        return _Pace(dwell_s, self._climb([codes[0]] * count, dwell_s), window_s)

    def _interval_s(self, pace: _Pace) -> float:
        """Short enough for a sample to fall in the black pixels of every line."""
        return min(pace.window_s / self._samples, (BLACK_PIXELS - PIPELINE_PIXELS) / self._hz)

    def _climb(self, codes: Sequence[int], dwell_s: float) -> float:
        """Returns how long a step took."""
        site, clock = self._site, self._site.rack.clock
        began = clock.now()
        for count, code in enumerate(codes):
            site.board.flip_with_next_frame(self._line)
            self._program(code)
            if not count % _steps_a_look(dwell_s):
                site.power.confirm_lid()
            if dwell_s:
                (site.wait if dwell_s > _LID_LOOK_S else clock.sleep)(dwell_s)
        step_s = (clock.now() - began) / len(codes)
        site.board.flip(self._line)
        return step_s

    def _capture(self, pods: Pods, volts: float, codes: Sequence[int], pace: _Pace) -> list[Words]:
        for longer in _TRIES:
            self._program(codes[0])
            self._source.begin_settling()
            lines, interval_s = pods.capture(
                volts,
                _record_s(pace, len(codes)) * longer,
                self._interval_s(pace),
                meanwhile=partial(self._climb, codes, pace.dwell_s),
                first=self._source.settle,
            )
            marks = np.flatnonzero(np.diff(lines >> MARK_LINE & 1))
            if len(marks) != len(codes) + 1:
                continue
            count = int(pace.window_s / interval_s) - 1
            starts = marks[1:] - count
            if pace.write_s is not None:
                starts = marks[:-1] + math.ceil(pace.write_s / interval_s) + 1
            fewest = int((marks[1:] - starts).min())
            if fewest < count / 2:  # The computer outran its rehearsal.
                pace = self._waited(codes)
            elif self._is_spread(interval_s, fewest):
                lit = self._lit(lines, interval_s)
                steps = map(slice, starts, marks[1:])
                return [self._words(lines[step], lit[step], interval_s) for step in steps]
        raise InstrumentError(
            "fixture",
            f"the scope's D{MARK_LINE} saw {len(marks)} of {len(codes) + 1} moves of the adapter's "
            f"line {self._line}; check that lead, and that the computer is not overloaded",
        )

    def _is_spread(self, interval_s: float, count: int) -> bool:
        """Samples in step with the pixels would miss the dark ones, or the clock's LOW."""
        period = 1 + (self._source.pattern == "alternate")
        phases = np.sort(np.arange(count) * interval_s * self._hz % period)
        return bool(np.diff(phases, append=period).max() < _WIDEST_GAP_PIXELS)

    def _lit(self, lines: Codes, interval_s: float) -> NDArray[np.bool_]:
        """The samples whose word is a lit pixel's, since the pipeline holds no black one."""
        if not self._is_lined:
            return np.ones(len(lines), np.bool_)
        gate = lines & 1 << GATE_LINE > 0
        if gate.all() or not gate.any():
            raise no_lines()
        lit = gate.copy()
        for age in range(1, math.ceil(PIPELINE_PIXELS / self._hz / interval_s) + 1):
            lit[age:] &= gate[:-age]
        return lit

    def _words(self, lines: Codes, lit: NDArray[np.bool_], interval_s: float) -> Words:
        is_low = lines < 1 << CLOCK_LINE
        if not 1 / 4 < is_low.mean() < 3 / 4:
            raise InstrumentError(
                "fixture",
                f"the scope's D{CLOCK_LINE} sees no pixel clock; check the pods, and the cable "
                "from the generator's output 2",
            )
        settled = np.flatnonzero(is_low & lit)
        codes = lines[settled] & np.uint16((1 << len(self._pins)) - 1)
        return Words(self._pins, codes, codes[:0], settled.astype(np.float64) * interval_s)


def _allowance_s(pace: _Pace) -> float:
    return pace.step_s + _SPARE_SHARE * min(pace.step_s, _UNEVEN_S)


def _record_s(pace: _Pace, steps: int) -> float:
    return steps * _allowance_s(pace) + _SPARE_S


def _steps_a_look(dwell_s: float) -> int:
    return max(round(_LID_LOOK_S / dwell_s), 1) if dwell_s else _REHEARSED_STEPS
