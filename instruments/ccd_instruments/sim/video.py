"""The pixel stream, as a chip's pins get it. Pixels are numbered from the start of time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.sim.circuit import Vector

Numbers = NDArray[np.int64]
Flags = NDArray[np.bool_]

LINE_PIXELS, BLACK_PIXELS = 1024, 80
# Clamp pulses keep clear of the start of the black pixels.
_CLAMP_FROM = 20
# The video outlasts a sample pulse by this share of a pixel, and by this time at least.
_HOLD_SHARE, _HOLD_S = 0.05, 3e-9
# A prime, so that the noise never falls into step with the lines.
_NOISE_PIXELS = 65_521


class Wave(NamedTuple):
    """What a generator's output really gives. `shape` is SCPI's short name for it."""

    shape: str
    low: float
    high: float
    hz: float = 0.0
    rising_share: float = 0.5
    dac_bits: int = 16

    def filtered(self, seconds: Vector, filter_s: float) -> Vector:
        """The volts behind a first-order filter."""
        span = self.high - self.low
        if span == 0:
            return np.full(len(seconds), self.low)
        phase = seconds * self.hz
        phase -= np.floor(phase)
        if self.shape == "RAMP":
            return self.low + span * self._ramp(phase, filter_s * self.hz)
        if self.shape == "SIN":
            sine: Vector = np.sin(2 * np.pi * phase)
            return self.low + span * (1 + sine) / 2
        return self.low + span * (phase < 0.5)

    def _ramp(self, phase: Vector, lag: float) -> Vector:
        up = min(max(self.rising_share, 1e-6), 1 - 1e-6)
        rising = phase < up
        since_corner = np.where(rising, phase, phase - up)
        slope = np.where(rising, 1 / up, -1 / (1 - up))
        ideal = ~rising + slope * since_corner
        # The filter trails each slope by its time constant, and takes as long to turn a corner.
        turning = np.exp(np.maximum(since_corner / -lag, -30.0)) / (up * (1 - up))
        smooth: Vector = ideal - lag * (slope - np.where(rising, turning, -turning))
        steps = 2**self.dac_bits
        ripple = 1 / (1 + 2 * math.pi * lag * steps / up)
        smooth += ripple * (np.rint(ideal * steps) / steps - ideal)
        return smooth


@dataclass(frozen=True)
class Video:
    """What the chopper gives a pin in each pixel: `black`, plus the wave in a lit one.

    No silicon knows `black`. A model learns it from what is at its pin during a clamp pulse.
    """

    wave: Wave
    black: float
    pixel_hz: float
    filter_s: float
    lined: bool = False
    alternate: bool = False
    # Chopped video falls from this level, in the second half of each pixel.
    reset_volts: float = 0.0
    noise_volts: float = 0.0
    # The time constant of the buffer and the wiring.
    lag_s: float = 0.0

    def lit(self, pixel: Numbers) -> Flags:
        lit = ~in_black_stretch(pixel) if self.lined else np.ones(len(pixel), np.bool_)
        return lit & (pixel & 1 == 1) if self.alternate else lit

    def at(self, pixel: Numbers) -> Vector:
        volts = self.black + self.wave.filtered(pixel / self.pixel_hz, self.filter_s) * self.lit(
            pixel
        )
        if self.noise_volts:
            volts += self.noise_volts * _noise().take(pixel % _NOISE_PIXELS)
        return volts

    def fallen_share(self, phase: float) -> float:
        """How much of its fall chopped video has made, at a fraction of the pixel's period."""
        halves, within = divmod(2 * phase % 2, 1)
        half_lags = 0.5 / self.pixel_hz / self.lag_s if self.lag_s else math.inf
        left = math.exp(-max(within, 1e-9) * half_lags) / (1 + math.exp(-half_lags))
        return 1 - left if halves else left

    @property
    def mean(self) -> float:
        share = (1 - self.lined * BLACK_PIXELS / LINE_PIXELS) / (1 + self.alternate)
        return self.black + share * (self.wave.low + self.wave.high) / 2

    @property
    def averaged(self) -> "Video":
        """The mean of many lines, which has neither the noise nor a wave's swing."""
        level = (self.wave.low + self.wave.high) / 2
        return replace(self, wave=Wave("DC", level, level), noise_volts=0.0)


class Wiring(NamedTuple):
    """What drives and loads the pixel path of a fixture that states its parasitics."""

    pulse_ohms: float
    video_ohms: float
    # What the scope's digital channels add to each node that they are on now.
    pod_farads: Mapping[str, float]


@dataclass(frozen=True)
class Pixels:
    """The pixel stream that reaches a chip's pins."""

    hz: float
    # For each pin that gets pulses: whether they go HIGH from a LOW idle level.
    pulses_high: Mapping[str, bool]
    # The shape of each of those pulses, by the fixture's name for it. No silicon knows these.
    roles: Mapping[str, str]
    # For each pin that gets chopped video: how far it falls from the reset level.
    video: Mapping[str, Video] = field(default_factory=dict)
    # For a pin that is driven directly: its volts.
    direct: Mapping[str, Video] = field(default_factory=dict)
    sample_s: float = 11e-9
    clamp_pixels: int = 15
    # For each pin with a pulse in every pixel: its start and its end, in periods from the clock.
    spans: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    wiring: Wiring | None = None

    def __post_init__(self) -> None:
        width = min(self.sample_s * self.hz, 0.5)
        end = 0.5 - max(_HOLD_SHARE, _HOLD_S * self.hz)
        shapes = {
            "clock": (0.0, 0.5),
            "sample_reset": (end - width, end),
            "sample_video": (end + 0.5 - width, end + 0.5),
        }
        made = {pin: shapes[role] for pin, role in self.roles.items() if role in shapes}
        object.__setattr__(self, "spans", {**made, **self.spans})

    @property
    def video_volts(self) -> dict[str, float]:
        """For each pin that gets chopped video, its mean fall: what a meter would follow."""
        return {pin: video.mean for pin, video in self.video.items()}

    def span(self, pin: str, high: bool) -> tuple[float, float] | None:
        """From when to when in each pixel a pin is at a level. None unless it moves in each."""
        if pin not in self.spans:
            return None
        start, end = self.spans[pin]
        return (start, end) if self.pulses_high[pin] == high else (end, start + 1)

    def gets(self, pin: str, role: str, active_high: bool) -> bool:
        """Whether a pin gets the pulse that the chip expects there."""
        return self.roles.get(pin) == role and self.pulses_high[pin] == active_high

    def high(self, pin: str, pixel: Numbers) -> Flags:
        """The level, in each pixel, of a pin that gets a pulse in each line."""
        if self.roles[pin] == "blank":
            pulsing = ~in_black_stretch(pixel)
        else:
            place = (pixel & LINE_PIXELS - 1) - _CLAMP_FROM
            pulsing = (place >= 0) & (place < self.clamp_pixels)
        return pulsing if self.pulses_high[pin] else ~pulsing

    def renamed(self, names: Callable[[str], list[str]]) -> "Pixels":
        """The same stream, with each node replaced by the pins that it reaches."""
        maps = {
            name: {new: v for old, v in getattr(self, name).items() for new in names(old)}
            for name in ("pulses_high", "roles", "video", "direct", "spans")
        }
        return replace(self, **maps)  # type: ignore[arg-type]


@cache
def _noise() -> Vector:
    return np.random.default_rng(0).standard_normal(_NOISE_PIXELS)


def in_black_stretch(pixel: Numbers) -> Flags:
    return pixel & (LINE_PIXELS - 1) < BLACK_PIXELS
