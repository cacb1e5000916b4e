"""A converter's words, recovered from sampled logic lines by their clock."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ccd_instruments import InstrumentError, Reading
from ccd_station.config.timing import CLOCK_LINE, GATE_LINE

Codes = NDArray[np.uint16]
Places = NDArray[np.intp]

# Words this soon after the gate has moved are dropped: a pipeline still holds the pixels before.
PIPELINE_PIXELS = 16
# What uneven code widths leave in a mean, however many words it has.
_UNEVEN_LSB = 0.1


@dataclass(frozen=True)
class Words:
    """One capture. Levels are in LSB, with their uncertainty."""

    pins: tuple[str, ...]
    lit: Codes
    # Empty unless the pattern has black pixels at the start of each line.
    black: Codes
    # When each lit pixel came, in seconds.
    seconds: NDArray[np.float64]

    @property
    def top_code(self) -> int:
        return (1 << len(self.pins)) - 1

    @property
    def level(self) -> Reading:
        return _mean(self.lit)

    @property
    def black_level(self) -> Reading:
        return _mean(self.black)

    @property
    def clipped(self) -> bool:
        """Whether enough words are at an end of the range to bend a mean."""
        return any(
            np.count_nonzero((codes == 0) | (codes == self.top_code)) > 0.01 * len(codes)
            for codes in (self.lit, self.black)
        )

    @property
    def signal(self) -> Reading:
        """The lit level above the black one. Infinite if either is beyond the range."""
        return Reading(math.inf) if self.clipped else self.level - self.black_level

    @property
    def swing(self) -> Reading:
        """The step from the darker to the brighter of two alternating pixels."""
        return self.bright_level - _mean(self.lit[self.lit <= self.lit.mean()])

    @property
    def bright_level(self) -> Reading:
        """The mean code of the brighter of two alternating pixels."""
        return _mean(self.lit[self.lit > self.lit.mean()])

    @property
    def noise(self) -> Reading:
        """The RMS spread of the lit pixels. Infinite if an end of the range hides some of it."""
        if self.clipped:
            return Reading(math.inf)
        spread = float(self.lit.std(ddof=1))
        # Uneven code widths bend a spread of a few codes, by about this share.
        return Reading(spread, spread * math.hypot(math.sqrt(2 / len(self.lit)), 0.02))


def clock_edges(samples: Codes) -> Places:
    """The first sample after each rising edge of the clock."""
    high = samples >= 1 << CLOCK_LINE
    return np.flatnonzero(high[1:] > high[:-1]) + 1


def recover(
    samples: Codes,
    edges: Places,
    interval_s: float,
    hold_s: float,
    pins: tuple[str, ...],
    lined: bool,
) -> Words:
    """One word for each of the clock's `edges`, from the last sample within `hold_s` of it."""
    # An edge lies anywhere within the interval before its sample.
    places = edges + math.floor(hold_s / interval_s) - 1
    places = places[np.searchsorted(places, 0) : np.searchsorted(places, len(samples))]
    read = samples[places]
    codes, gate = read & np.uint16((1 << len(pins)) - 1), read & 1 << GATE_LINE > 0
    lit, black = np.ones_like(gate), np.zeros_like(gate)
    if lined:
        moves = np.concatenate(([0], np.flatnonzero(gate[1:] != gate[:-1])))
        unsure = (moves[:, None] + np.arange(-1, PIPELINE_PIXELS + 1)).clip(0, len(gate) - 1)
        lit, black = gate.copy(), ~gate
        lit[unsure] = black[unsure] = False
    return Words(pins, codes[lit], codes[black], places[lit].astype(np.float64) * interval_s)


def no_lines() -> InstrumentError:
    return InstrumentError(
        "fixture",
        f"the scope's D{GATE_LINE} sees no change between black and lit pixels; check that lead",
    )


def _mean(codes: Codes) -> Reading:
    if len(codes) < 2:
        return Reading(math.nan)
    scatter = 2 * float(codes.std(ddof=1)) / math.sqrt(len(codes))
    return Reading(float(codes.mean()), math.hypot(scatter, _UNEVEN_LSB))
