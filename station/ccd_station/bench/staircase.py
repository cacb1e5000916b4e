"""The words at each of many register codes, from one record that runs while they are written."""

from collections.abc import Callable, Sequence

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
_SHORTEST_DWELL_S, _MOST_SAMPLES = 0.5e-3, 2_000_000
# The record outlasts the steps by this share and this time, since a computer's pace is uneven.
_SPARE_SHARE, _SPARE_S = 0.2, 0.01
_TRIES = 5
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
        self._settle_s = timing.settle_s
        self._dwell_s = max(dwell_s, 2 * pixels * _CLOSEST_PIXELS / hz, _SHORTEST_DWELL_S)
        self._interval_s = self._dwell_s / (2 * pixels)
        self._steps_a_look = max(round(_LID_LOOK_S / self._dwell_s), 1)

    def record(
        self, pods: Pods, volts: float, codes: Sequence[int], program: Callable[[int], object]
    ) -> list[Words]:
        """The chip must have settled at the first code."""
        site, clock, step_s = self._site, self._site.rack.clock, 0.0

        def climb(codes: Sequence[int]) -> None:
            nonlocal step_s
            began = clock.now()
            for count, code in enumerate(codes):
                site.board.flip_with_next_frame(self._line)
                program(code)
                (clock.sleep if count % self._steps_a_look else site.wait)(self._dwell_s)
            site.board.flip(self._line)
            step_s = (clock.now() - began) / len(codes)

        # A rehearsal shows how long a step takes on this computer.
        climb([codes[0]] * max(len(codes) // 32, 2))
        for attempt in range(_TRIES):
            # Each try has a longer record, and so samples at another rate.
            seconds = (len(codes) * step_s + _SPARE_S) * (1 + _SPARE_SHARE + 0.13 * attempt**2)
            if seconds / self._interval_s > _MOST_SAMPLES and not attempt:
                raise PlanError(f"{len(codes)} steps overfill the scope's memory; take fewer.")
            lines, interval_s = pods.capture(
                volts, seconds, self._interval_s, (MARK_LINE, True), lambda: climb(codes)
            )
            marks = np.flatnonzero(np.diff(lines >> MARK_LINE & 1))
            count = int(self._dwell_s / interval_s) - 1
            if len(marks) == len(codes) + 1 and self._is_spread(interval_s, count):
                return [self._words(lines[end - count : end], interval_s) for end in marks[1:]]
            program(codes[0])
            site.wait(self._settle_s)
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
