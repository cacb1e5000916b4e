"""The words at each of many register codes, from one record that runs while they are written."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ccd_instruments.drivers.pods import Pods
from ccd_instruments.errors import InstrumentError
from ccd_station.bench.words import Codes, Words
from ccd_station.config.timing import CLOCK_LINE, MARK_LINE
from ccd_station.errors import PlanError
from ccd_station.site.site import Site

# A word is read while the clock is LOW, so the outputs must have settled in half of a pixel.
_FASTEST_HZ = 10e6
# Samples no closer than this share of a pixel are each of another one.
_CLOSEST_PIXELS = 0.6
_SHORTEST_DWELL_S = 0.5e-3
# The record outlasts the steps by this time and a factor, since a computer's pace is uneven. Each
# try has a longer one, and so is also sampled at another rate.
_SPARE_S, _SPARES = 0.01, (1.2, 1.27, 1.35, 1.44, 1.54)
# A look at the lid takes as long as a write, so it is made only after this much waiting.
_LID_LOOK_S = 0.01
# The widest stretch of two pixels that a step's samples may leave out.
_WIDEST_GAP_PIXELS = 0.25


class Staircase:
    """The mark line moves as each step ends, so the record shows where they lie."""

    def __init__(self, site: Site, hz: float, pixels: int, dwell_s: float) -> None:
        timing = site.fixture.timing
        if timing is None or timing.mark_line is None:
            raise PlanError("Steps within one capture need timing.mark_line in fixture.toml.")
        if hz > _FASTEST_HZ:
            raise PlanError(f"Steps need pixels at {_FASTEST_HZ:g} Hz or less, not {hz:g} Hz.")
        self._site, self._hz, self._pins, self._line = site, hz, timing.data_pins, timing.mark_line
        self._settle_s, self._step_s = timing.settle_s, 0.0
        self._dwell_s = max(dwell_s, 2 * pixels * _CLOSEST_PIXELS / hz, _SHORTEST_DWELL_S)
        self._interval_s = self._dwell_s / (2 * pixels)
        self._steps_a_look = max(round(_LID_LOOK_S / self._dwell_s), 1)

    def record(
        self, pods: Pods, volts: float, codes: Sequence[int], program: Callable[[int], object]
    ) -> list[Words]:
        """In as few captures as the scope's memory allows. The chip must have settled."""
        # A rehearsal shows how long a step takes on this computer.
        self._climb([codes[0]] * max(len(codes) // 32, 2), program)
        longest_s = pods.most_samples * self._interval_s / _SPARES[-1] - _SPARE_S
        if (most := int(longest_s / self._step_s)) < 1:
            raise PlanError("One step would overfill the scope's memory; ask for fewer pixels.")
        size = math.ceil(len(codes) / math.ceil(len(codes) / most))
        parts = (codes[first : first + size] for first in range(0, len(codes), size))
        return [words for part in parts for words in self._capture(pods, volts, part, program)]

    def _climb(self, codes: Sequence[int], program: Callable[[int], object]) -> None:
        site, clock = self._site, self._site.rack.clock
        began = clock.now()
        for count, code in enumerate(codes):
            site.board.flip_with_next_frame(self._line)
            program(code)
            (clock.sleep if count % self._steps_a_look else site.wait)(self._dwell_s)
        site.board.flip(self._line)
        self._step_s = (clock.now() - began) / len(codes)

    def _capture(
        self, pods: Pods, volts: float, codes: Sequence[int], program: Callable[[int], object]
    ) -> list[Words]:
        climb = partial(self._climb, codes, program)
        for spare in _SPARES:
            seconds = (len(codes) * self._step_s + _SPARE_S) * spare
            lines, interval_s = pods.capture(
                volts, seconds, self._interval_s, (MARK_LINE, True), climb
            )
            marks = np.flatnonzero(np.diff(lines >> MARK_LINE & 1))
            count = int(self._dwell_s / interval_s) - 1
            if len(marks) == len(codes) + 1 and self._is_spread(interval_s, count):
                return [self._words(lines[end - count : end], interval_s) for end in marks[1:]]
            program(codes[0])
            self._site.wait(self._settle_s)
        raise InstrumentError(
            "fixture",
            f"the scope's D{MARK_LINE} saw {len(marks)} of {len(codes) + 1} moves of the adapter's "
            f"line {self._line}; check that lead, and that the computer is not overloaded",
        )

    def _is_spread(self, interval_s: float, count: int) -> bool:
        """Samples in step with the pixels would miss the dark ones, or the clock's LOW."""
        phases = np.sort(np.arange(count) * interval_s * self._hz % 2)
        return bool(np.diff(phases, append=2).max() < _WIDEST_GAP_PIXELS)

    def _words(self, lines: Codes, interval_s: float) -> Words:
        settled = np.flatnonzero(lines < 1 << CLOCK_LINE)
        if not len(lines) / 4 < len(settled) < len(lines) * 3 / 4:
            raise InstrumentError(
                "fixture",
                f"the scope's D{CLOCK_LINE} sees no pixel clock; check the pods, and the cable "
                "from the generator's output 2",
            )
        codes = lines[settled] & np.uint16((1 << len(self._pins)) - 1)
        return Words(self._pins, codes, codes[:0], settled.astype(np.float64) * interval_s)
