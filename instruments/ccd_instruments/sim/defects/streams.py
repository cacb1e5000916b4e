"""What glitches and missed edges do to a front end while its inputs get a stream's pulses."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.sim.circuit import Vector
from ccd_instruments.sim.defects.outputs import OutputDefects
from ccd_instruments.sim.front_end import AVERAGE_LINE, FrontEndChip
from ccd_instruments.sim.video import LINE_PIXELS, Flags, Numbers, Pixels

# A prime, so that the missed edges never fall into step with the lines.
_CHANCES = 65_521


class StreamDefects(OutputDefects, FrontEndChip):
    def signal_chain(self, pixels: Pixels, pixel: Numbers) -> Mapping[str, Vector]:
        """A glitch shows on its own pin, and not in the later stages."""
        stages = dict(super().signal_chain(pixels, pixel))
        for output, cause, volts, after, seconds in self.planted("output_glitch"):
            if output in stages and cause in pixels.roles:
                share = _glitching_share(pixels, cause, pixel, float(after), float(seconds))
                stages[output] = stages[output] + share * (float(volts) - stages[output])
        return stages

    def words(self, pixel: Numbers) -> NDArray[np.uint16] | None:
        """A lost clock leaves the word before."""
        words = super().words(pixel)
        if words is None:
            return None
        return np.where(self._is_missed(self.CLOCK, pixel), np.roll(words, 1), words)

    def double_sampled(
        self,
        pixels: Pixels,
        pixel: Numbers,
        reset: tuple[str, str],
        video: tuple[str, str],
        active_high: bool,
        lag_s: float,
    ) -> Vector:
        """A track-and-hold that misses its pulse's end follows its input to the other's level."""
        sampled = super().double_sampled(pixels, pixel, reset, video, active_high, lag_s)
        missed = self._is_missed(reset[1], pixel) | self._is_missed(video[1], pixel)
        return np.where(missed, 0.0, sampled)

    def active(self, pixels: Pixels, pin: str, active_high: bool, pixel: Numbers) -> Flags:
        """An input that misses an edge keeps its level until the next one."""
        active = super().active(pixels, pin, active_high, pixel)
        if pin not in pixels.roles or not (share := self._missed_share(pin)):
            return active
        if pixel is AVERAGE_LINE:
            missed: Flags = pixel % round(1 / share) == 0
            return active ^ missed
        return active ^ self._is_missed(pin, 2 * (pixel // LINE_PIXELS) + active)

    def _is_missed(self, pin: str, edge: Numbers) -> Flags:
        return self._chances[edge % _CHANCES] < self._missed_share(pin)

    def _missed_share(self, pin: str) -> float:
        return sum(float(share) for each, share in self.planted("edges_missed") if each == pin)

    @cached_property
    def _chances(self) -> Vector:
        return np.random.default_rng(self.seed).random(_CHANCES)


def _glitching_share(
    pixels: Pixels, cause: str, pixel: Numbers, after_s: float, seconds: float
) -> Vector:
    """How much of each pixel the glitches fill."""
    length = seconds * pixels.hz
    if cause in pixels.spans:
        return np.full(len(pixel), min(2 * length, 1.0))
    began = pixel - round(after_s * pixels.hz)
    edged = pixels.high(cause, began) != pixels.high(cause, began - max(round(length), 1))
    return np.where(edged, min(length, 1.0), 0.0)
