"""What makes a pixel stream: the fixture's timing circuit, and the generator that feeds it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.drivers.generator import Generator, Wave
from ccd_instruments.errors import InstrumentError
from ccd_station.config import timing as controls
from ccd_station.config.part import GND
from ccd_station.errors import PlanError, suggestion
from ccd_station.site.presets import CLOCK_CHANNEL, CLOCK_LIMITS, VIDEO_CHANNEL, clock_wave
from ccd_station.site.site import Site
from ccd_station.site.stimuli import VideoFeed

Video = str | float | tuple[float, float]
Pattern = Literal["lines", "alternate", "flat", "meter"]

_PATTERNS = {
    "lines": (controls.LINES,),
    "alternate": (controls.LINES, controls.ALTERNATE),
    "flat": (),
}
# The range and the resolution with which the DMM confirms the video.
_VIDEO_READING_VOLTS = 10.0, 2e-3
_SLOWEST_HZ, _FASTEST_HZ = 10e3, 100e6
# The kinds of the chain's outputs after whose moves the chip's clamp loops must settle.
_UNSETTLING = ("level", "margin", "relay")


class PixelSource:
    def __init__(
        self,
        site: Site,
        hz: float | None,
        black_offset: float,
        pattern: Pattern,
        direct: bool,
        ramp_pixels: float,
    ) -> None:
        if site.fixture.timing is None:
            raise PlanError("The fixture makes no pixels; add [timing] to fixture.toml.")
        if pattern == "meter":
            pattern = "lines" if controls.LINES in site.fixture.chain else "flat"
        if pattern not in _PATTERNS:
            raise PlanError(f"There is no pattern {pattern}; {suggestion(pattern, _PATTERNS)}")
        self.site, self.timing = site, site.fixture.timing
        self.hz = self.timing.oscillator_hz if hz is None else float(hz)
        if not 2 <= ramp_pixels < math.inf:
            raise PlanError(f"A ramp takes 2 pixels or more, not {ramp_pixels}.")
        self.ramp_hz = self.hz / ramp_pixels
        if not _SLOWEST_HZ <= self.hz <= _FASTEST_HZ:
            raise PlanError(f"Pixels run at {_SLOWEST_HZ:g} to {_FASTEST_HZ:g} Hz, not {hz}.")
        self._black, self.pattern, self._direct = black_offset, pattern, direct
        self.video: Video = 0.0
        # The settings for which the clamps were last waited for, and when that wait ends.
        self._settled_in: object = None
        self._settled_at: float | None = None

    @property
    def generator(self) -> Generator:
        return self.site.rack.need(Generator, "generator")

    def is_on(self, output: str) -> bool:
        return output in self._feed.outputs

    def switch_on(self, output: str) -> None:
        self._feed.switch_on(output)

    @contextmanager
    def running(self, video: Video, blank: bool, first: Callable[[], object]) -> Iterator[None]:
        """`first` is called once the stream has passed the ratings gate, before it starts."""
        site = self.site
        with site.operation():
            outputs = self._outputs_for(video, blank)
            wave = None if isinstance(video, str) else self._video_wave(video)
            self._feed, self.video = self._feed_for(video), video
        with site.sourcing(self._feed):
            with site.operation():
                first()
                self._start(wave, outputs)
                # Only a capture can read a ramp, and that waits while the scope arms.
                if not isinstance(video, tuple):
                    self.settle()
            yield

    def stop(self) -> None:
        self.settle()
        self.site.board.switch({controls.RUN: False})
        self._feed.disconnect()

    def set_video(self, video: float | tuple[float, float]) -> None:
        if not self.is_on(controls.GENERATOR_VIDEO):
            raise PlanError("Refused: only video from the generator can change while it runs.")
        self._feed.play(VIDEO_CHANNEL, self._video_wave(video), self.timing.video_range)
        self.video = video

    def begin_settling(self) -> None:
        """Take the matrix off the fast pins, and start the clamps' time if a setting has moved."""
        site = self.site
        if site.board.outputs_set("matrix"):
            site.router.connect(smu=site.loading)
        moved = [site.board.outputs_set(kind) - {self.timing.load_relay} for kind in _UNSETTLING]
        if (state := (site.registers.words_written, moved)) != self._settled_in:
            self._settled_in = state
            if self.timing.settle_s:
                self._settled_at = site.rack.clock.now() + self.timing.settle_s

    def settle(self) -> None:
        """Wait for what is left of that time."""
        self.begin_settling()
        if self._settled_at is not None:
            self.site.wait(max(self._settled_at - self.site.rack.clock.now(), 0.0))
            self._settled_at = None

    def require_running(self) -> None:
        if not self._feed.outputs:
            raise PlanError(
                "The pixels have stopped; do this inside the `with dut.pixels(...)` block."
            )

    @contextmanager
    def switched(self, output: str, on: bool) -> Iterator[None]:
        site = self.site
        with site.operation():
            self.require_running()
            before = site.board.is_set(output)
            site.board.switch({output: on})
        try:
            yield
        finally:
            with site.operation():
                site.board.switch({output: before})

    def _outputs_for(self, video: Video, blank: bool) -> list[str]:
        site, timing = self.site, self.timing
        own_clock = self.hz == timing.oscillator_hz
        outputs = [
            controls.RUN,
            self._source(video),
            *self._offset(),
            *_PATTERNS[self.pattern],
            *[controls.GENERATOR_CLOCK] * (not own_clock),
            *(f"connect:{pin}" for pin in site.fixture.undriven if pin in timing.pulses),
            *[controls.BLANK] * blank,
            *[controls.DIRECT] * self._direct,
        ]
        for output in outputs:
            if output not in site.fixture.chain:
                raise PlanError(f'These pixels need an output "{output}" in the fixture\'s chain.')
        return outputs

    def _start(self, wave: Wave | None, outputs: list[str]) -> None:
        site, timing = self.site, self.timing
        own_clock = self.hz == timing.oscillator_hz
        site.stop_waves(
            but=[CLOCK_CHANNEL] * (not own_clock) + [VIDEO_CHANNEL] * (wave is not None)
        )
        if not own_clock:
            clock = self._possible(clock_wave(self.hz))
            self._feed.play(CLOCK_CHANNEL, clock, CLOCK_LIMITS)
        # A level that the last stream left playing is confirmed again while the clamps settle.
        is_kept = bool(
            wave and wave.shape == "level" and self.generator.holds(VIDEO_CHANNEL, wave.low)
        )
        if wave and not is_kept:
            self._confirm_video(_telling_level(wave))
            self._feed.play(VIDEO_CHANNEL, wave, timing.video_range)
        self._feed.switch_on(*outputs)
        self.begin_settling()
        if wave and is_kept:
            self._feed.play(VIDEO_CHANNEL, wave, timing.video_range)
            self._confirm_video(wave.low)

    def _source(self, video: Video) -> str:
        known = self.timing.video_levels
        if isinstance(video, str) and video not in known:
            raise PlanError(f"The fixture has no video level {video}; {suggestion(video, known)}")
        return f"video:{video}" if isinstance(video, str) else controls.GENERATOR_VIDEO

    def _offset(self) -> list[str]:
        offsets = self.timing.offsets
        found = [name for name, volts in offsets.items() if math.isclose(volts, self._black)]
        if self._black and not found:
            raise PlanError(
                f"The fixture has no black offset of {self._black:g} V; "
                "add it to timing.black_offsets in fixture.toml."
            )
        return found[:1]

    def _feed_for(self, video: Video) -> VideoFeed:
        timing = self.timing
        # Of the generator, all that its own limits let through, not only what is asked for.
        extremes = [timing.video_levels[video]] if isinstance(video, str) else timing.video_range
        signals = [self._black + volts for volts in (0.0, *extremes)]
        if self._direct:
            levels = [timing.direct_black_volts + signal for signal in signals]
        else:
            levels = [timing.reset_volts - signal for signal in (0.0, *signals)]
        return VideoFeed(self.site, timing.fed_pins(self._direct), levels)

    def _confirm_video(self, volts: float) -> None:
        """See a level arrive at the fixture, so that a lost cable is not the chip's fault."""
        site, dmm = self.site, self.site.rack.find(Dmm)
        if dmm is None or controls.VIDEO_NODE not in site.fixture.columns:
            return
        site.rack.lease(Generator)
        site.rack.lease(Dmm)
        dmm.prepare(*_VIDEO_READING_VOLTS)
        self._feed.play(VIDEO_CHANNEL, Wave("level", volts, volts), self.timing.video_range)
        found = site.voltmeter.read(controls.VIDEO_NODE, GND, *_VIDEO_READING_VOLTS)
        if not abs(found - volts) <= self.generator.accuracy(volts).uncertainty + 3e-3:
            raise InstrumentError(
                self.generator.name,
                f"its video reaches the fixture as {found:.3f} V, not {volts:.3f} V; "
                "check the cable from its output 1",
            )
        site.sharing.give_back_meters()

    def _video_wave(self, video: float | tuple[float, float]) -> Wave:
        low, high = video if isinstance(video, tuple) else (video, video)
        least, most = self.timing.video_range
        if not least <= low <= high <= most or (isinstance(video, tuple) and high - low < 0.01):
            raise PlanError(
                f"Refused: video of {video} V; the fixture takes {least:g} to {most:g} V "
                "(timing.video_range), and a ramp rises by 10 mV or more."
            )
        if low == high:
            return Wave("level", low, high)
        return self._possible(Wave("triangle", low, high, self.ramp_hz))

    def _possible(self, wave: Wave) -> Wave:
        generator = self.generator
        if wave.hz > (most_hz := generator.most_hz[wave.shape]):
            raise PlanError(
                f"Refused: {generator.name} gives a {wave.shape} wave at up to {most_hz:g} Hz, "
                f"not {wave.hz:g} Hz; ask for slower pixels."
            )
        return wave


def _telling_level(wave: Wave) -> float:
    """A level of the wave that a lost cable cannot give: its middle, if that is clear of 0 V."""
    middle, peak = (wave.low + wave.high) / 2, max(wave.low, wave.high, key=abs)
    return middle if abs(middle) > abs(peak) / 4 else peak
