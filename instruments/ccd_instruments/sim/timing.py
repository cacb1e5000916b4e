"""The fixture's timing circuit. Pixels are too fast to solve, so chips are told of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ccd_instruments.sim.circuit import Vector
from ccd_instruments.sim.elements import GND, Branch
from ccd_instruments.sim.video import Pixels, Video, Wave, Wiring
from ccd_instruments.sim.world import Signal

VIDEO_CHANNEL, CLOCK_CHANNEL = 1, 2
# Where a meter can read the generator's video, before the chopper.
VIDEO_NODE = "generator.video"
_BUFFER_OHMS, _CLOCK_THRESHOLD_VOLTS = 50.0, 1.4


@dataclass(frozen=True)
class TimingCircuit:
    # The shift-register output of each control, by its name in the chain.
    bits: Mapping[str, int]
    oscillator_hz: float
    roles: Mapping[str, str]
    video_nodes: tuple[str, ...]
    reset_volts: float
    # The volts that each of these controls selects.
    video_levels: Mapping[str, float]
    black_offsets: Mapping[str, float]
    direct_node: str
    direct_black_volts: float
    # The nodes on the scope's digital channels, from D0.
    data_nodes: tuple[str, ...]
    sample_s: float
    clamp_pixels: int
    filter_s: float
    # The chopper's RMS noise.
    noise_volts: float = 0.0
    # None if the wiring counts as ideal.
    pulse_ohms: float | None = None
    # What its digital channel adds to each of the data nodes.
    pod_farads: tuple[float, ...] = ()
    # The time constant of the edges that the digital channels can be given instead of the data.
    reference_s: float = 0.0
    data_rail_node: str = GND
    # The adapter's line that goes to a digital channel.
    mark_line: int | None = None

    def controls(self, outputs: int) -> set[str]:
        return {name for name, bit in self.bits.items() if outputs >> bit & 1}

    def pixels(
        self, controls: Collection[str], waves: Mapping[int, Wave], idle_high: Mapping[str, bool]
    ) -> Pixels | None:
        """The stream by node. `idle_high` has the level of each node whose driver is on."""
        hz = "timing:run" in controls and self._clock_hz(controls, waves.get(CLOCK_CHANNEL))
        if not hz:
            return None
        roles = {
            node: role
            for node, role in self.roles.items()
            if node in idle_high and (role != "blank" or "timing:blank" in controls)
        }
        chopped: dict[str, Video] = {}
        direct: dict[str, Video] = {}
        if wave := self._video_wave(controls, waves.get(VIDEO_CHANNEL)):
            black = sum(v for name, v in self.black_offsets.items() if name in controls)
            pattern = hz, self.filter_s, "timing:lines" in controls, "timing:alternate" in controls
            if "timing:direct" in controls:
                direct = {self.direct_node: Video(wave, black + self.direct_black_volts, *pattern)}
            else:
                video = Video(wave, black, *pattern, self.reset_volts, self.noise_volts)
                chopped = dict.fromkeys(self.video_nodes, video)
        # A pulse leaves its pin's idle level, so the idle level sets its polarity.
        pulses_high = {node: not idle_high[node] for node in roles}
        widths = 0.5 / hz if "timing:wide_samples" in controls else self.sample_s, self.clamp_pixels
        wiring = self._wiring(controls)
        return Pixels(hz, pulses_high, roles, chopped, direct, *widths, wiring=wiring)

    def branches(self, pixels: Pixels | None, waves: Mapping[int, Wave]) -> list[Branch]:
        """The video buffers, at the mean level that a meter would see."""
        wave = waves.get(VIDEO_CHANNEL)
        means = {VIDEO_NODE: (wave.low + wave.high) / 2 if wave else 0.0}
        if pixels is not None:
            means.update({node: self.reset_volts - v.mean / 2 for node, v in pixels.video.items()})
            means.update({node: video.mean for node, video in pixels.direct.items()})
        return [Branch(node, GND, _BUFFER_OHMS, volts) for node, volts in means.items()]

    def waveform(self, node: str, pixels: Pixels, swing: tuple[float, float]) -> Signal | None:
        """What a probe sees on a node that gets pulses or video."""

        def volts(times: Vector) -> Vector:
            whole, phase = np.divmod(times * pixels.hz, 1)
            pixel = whole.astype(np.int64)
            if node in pixels.direct:
                return pixels.direct[node].at(pixel)
            if node in pixels.video:
                return self.reset_volts - np.where(phase < 0.5, 0, pixels.video[node].at(pixel))
            if (span := pixels.span(node, high=True)) is None:
                return np.where(pixels.high(node, pixel), swing[1], swing[0])
            return np.where((phase - span[0]) % 1 < span[1] - span[0], swing[1], swing[0])

        return volts if node in {*pixels.direct, *pixels.video, *pixels.roles} else None

    def _wiring(self, controls: Collection[str]) -> Wiring | None:
        if self.pulse_ohms is None:
            return None
        pods = zip(self.data_nodes, self.pod_farads, strict=True)
        return Wiring(
            self.pulse_ohms, _BUFFER_OHMS, dict(pods) if "timing:pods" in controls else {}
        )

    def _clock_hz(self, controls: Collection[str], clock: Wave | None) -> float | None:
        if "timing:generator_clock" not in controls:
            return self.oscillator_hz
        return clock.hz if clock and clock.low < _CLOCK_THRESHOLD_VOLTS < clock.high else None

    def _video_wave(self, controls: Collection[str], generated: Wave | None) -> Wave | None:
        if "video:generator" in controls:
            return generated or Wave("DC", 0.0, 0.0)
        levels = [volts for name, volts in self.video_levels.items() if name in controls]
        mean = sum(levels) / max(len(levels), 1)
        return Wave("DC", mean, mean) if levels else None
