"""A running pixel stream: the fixture's timing circuit, the generator and the scope's pods."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccd_instruments import Reading
from ccd_instruments.drivers.catalog import pods_of
from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.drivers.generator import Generator, Wave
from ccd_instruments.drivers.pods import Pods
from ccd_instruments.drivers.scope import Scope
from ccd_instruments.errors import InstrumentError
from ccd_station.bench.staircase import Staircase
from ccd_station.bench.words import Codes, Places, Words, clock_edges, recover
from ccd_station.config import timing as controls
from ccd_station.config.part import GND
from ccd_station.errors import PlanError, suggestion
from ccd_station.site.presets import (
    CLOCK_CHANNEL,
    CLOCK_LIMITS,
    VIDEO_CHANNEL,
    clock_wave,
)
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
# In golden ratios to the line and to the pixel, so that neither falls on the same codes again.
RAMP_PIXELS = 4337.618
# Two samples or more in each half of the clock, and no whole number in a pixel.
_SAMPLES_A_PIXEL = 4.3
# A line's black pixels, and about three times as many lit ones.
_FEWEST_PIXELS = 320
_FEWEST_PIXELS_A_STEP = 32
# Wherever it begins, this holds a line's black pixels, beyond those that the pipeline spoils.
_WHOLE_LINE_PIXELS = controls.LINE_PIXELS + 128
_GATE_SLACK_PIXELS = 3
# The kinds of the chain's outputs after whose moves the chip's clamp loops must settle.
_UNSETTLING = ("level", "margin", "relay")
# Assumed: what a chip's own pad adds to a pin.
PAD_FARADS = 2e-12


class Samples(NamedTuple):
    """The digital channels, D0 in the lowest bit, and where in them the clock rises."""

    lines: Codes
    interval_s: float
    edges: Places
    # The level that told HIGH from LOW.
    threshold: Reading


class PixelStream:
    """What `dut.pixels` yields."""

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
        self._site, self.timing = site, site.fixture.timing
        self.hz = self.timing.oscillator_hz if hz is None else float(hz)
        if not 2 <= ramp_pixels < math.inf:
            raise PlanError(f"A ramp takes 2 pixels or more, not {ramp_pixels}.")
        self.ramp_hz = self.hz / ramp_pixels
        if not _SLOWEST_HZ <= self.hz <= _FASTEST_HZ:
            raise PlanError(f"Pixels run at {_SLOWEST_HZ:g} to {_FASTEST_HZ:g} Hz, not {hz}.")
        self._black, self._pattern, self._direct = black_offset, pattern, direct
        self._video: Video = 0.0
        self._settled_in: object = None

    @property
    def video(self) -> Reading:
        """The generator's present level above black, with its uncertainty."""
        if isinstance(self._video, str | tuple):
            raise PlanError("The video is no level from the generator; give dut.pixels volts.")
        return self._generator.accuracy(self._video)

    @property
    def data_volts(self) -> float:
        """The rail that the data outputs swing to."""
        return self._site.rails.volts[self.timing.data_rail]

    @property
    def lit_share(self) -> float:
        """The share of the pixels that carry the video, which is what a meter sees of it."""
        lines = 1 - (self._pattern != "flat") * controls.BLACK_PIXELS / controls.LINE_PIXELS
        return lines / (1 + (self._pattern == "alternate"))

    @property
    def sample_width(self) -> Reading:
        """The sample pulses' width in seconds, as a chip's input may see it."""
        wide = controls.WIDE_SAMPLES in self._feed.outputs
        lag_s = max(self.pulse_lag_s("sample_reset"), self.pulse_lag_s("sample_video"))
        # A threshold far from the middle of the swing moves one edge more than the other.
        return Reading(0.5 / self.hz if wide else self.timing.sample_s, 1.5 * lag_s)

    def pulse_lag_s(self, role: str) -> float:
        """The longest time constant that the wiring may give the pulses of a role."""
        fixture, pulses = self._site.fixture, self.timing.pulses
        farads = (fixture.stray_on(pin) + PAD_FARADS for pin in pulses if pulses[pin] == role)
        return self.timing.pulse_ohms * max(farads, default=0.0) if fixture.parasitics else 0.0

    def settle(self) -> None:
        """Take the matrix off the fast pins, and wait for the clamp loops if a setting has moved.

        A stream does so when it starts and before each capture. Call it before a meter's reading.
        """
        site = self._site
        with site.operation():
            if site.board.outputs_set("matrix"):
                site.router.connect(smu=site.loading)
            moved = [
                site.board.outputs_set(kind) - {self.timing.load_relay} for kind in _UNSETTLING
            ]
            if (state := (site.registers.words_written, moved)) != self._settled_in:
                site.wait(self.timing.settle_s)
                self._settled_in = state

    def stop(self) -> None:
        """End the stream on a lit pixel, whose word the data outputs then hold for the meters."""
        with self._site.operation():
            self.settle()
            self._site.board.switch({controls.RUN: False})
            self._feed.disconnect()

    def widen_samples(self) -> None:
        """Make each sample pulse last half of a pixel, if the fixture can."""
        with self._site.operation():
            self._require_running()
            if controls.WIDE_SAMPLES in self._site.fixture.chain:
                self._feed.switch_on(controls.WIDE_SAMPLES)

    def output_farads(self, pin: str, loaded: bool) -> Reading:
        """The load on a data output during a capture, with the fixture's load relay either way."""
        fixture, relay = self._site.fixture, self.timing.load_relay
        relays = self._site.closed_relays - {relay} | ({relay} if loaded else set())
        # A layout is taken to use from 60 % of its budget to all of it.
        wiring = fixture.stray_on(pin) * Reading(0.8, 0.2)
        pod = self.timing.pod_farads * Reading(1, controls.POD_TOLERANCE)
        return fixture.load_on(pin, relays) + wiring + pod

    def outputs_loaded(self, loaded: bool) -> AbstractContextManager[None]:
        """Close or open the fixture's load relay, for the length of a `with` block."""
        return self._switched(f"relay:{self.timing.load_relay}", loaded)

    def sample_reference(self, seconds: float, interval_s: float, volts: float) -> Samples:
        """Like `sample`, with the fixture's reference edges in place of the data."""
        with self._switched(controls.POD_REFERENCE, True):
            samples = self.sample(seconds, interval_s, volts, lit=True)
        moved = int(np.bitwise_or.reduce(samples.lines ^ samples.lines[0]))
        with self._site.operation():
            for line in (n for n in range(len(self.timing.data_pins)) if not moved >> n & 1):
                raise InstrumentError(
                    "fixture", f"the scope's D{line} sees no reference edges; check that lead"
                )
        return samples

    def set_video(self, video: float | tuple[float, float]) -> None:
        """Change the generator's level, or the ends of its ramp."""
        with self._site.operation():
            if controls.GENERATOR_VIDEO not in self._feed.outputs:
                raise PlanError("Refused: only video from the generator can change while it runs.")
            self._feed.play(VIDEO_CHANNEL, self._video_wave(video), self.timing.video_range)
            self._video = video

    def capture(self, pixels: int | None = None) -> Words:
        """The words of about this many pixels, or of as many as the scope's memory holds."""
        with self._site.operation():
            timing, lined = self.timing, controls.LINES in self._feed.outputs
            if pixels is None:
                # A signal is only as sure as its few black pixels, so more lit ones add little.
                pixels = _FEWEST_PIXELS if lined else _WHOLE_LINE_PIXELS
            if pixels < _FEWEST_PIXELS:
                raise PlanError(f"Capture {_FEWEST_PIXELS} pixels or more, not {pixels}.")
            samples = self.sample(pixels / self.hz, 1 / self.hz / _SAMPLES_A_PIXEL)
            words = recover(
                samples.lines,
                samples.edges,
                samples.interval_s,
                timing.hold_s,
                timing.data_pins,
                lined,
            )
            if lined and not (len(words.lit) and len(words.black)):
                raise _no_lines()
            return words

    def step_through(
        self,
        codes: Sequence[int],
        program: Callable[[int], object],
        pixels: int,
        dwell_s: float = 0.0,
    ) -> list[Words]:
        """About this many words at each code, from one capture during which `program` writes them.

        The words are picked from at least `dwell_s` after each write, black ones and lit ones
        alike, and all are given as `lit`. The clamps are waited for only at the first code.
        """
        with self._site.operation():
            self._require_running()
            if not codes or pixels < _FEWEST_PIXELS_A_STEP:
                raise PlanError(f"Give some codes, and {_FEWEST_PIXELS_A_STEP} pixels or more.")
            staircase = Staircase(self._site, self.hz, pixels, dwell_s)
            program(codes[0])
            self._feed.switch_on(controls.PODS)
            self.settle()
            return staircase.record(self._pods, self.data_volts / 2, codes, program)

    def sample(
        self, seconds: float, interval_s: float, volts: float | None = None, *, lit: bool = False
    ) -> Samples:
        """The raw lines, against a threshold that is by default half the outputs' rail.

        In lines, they hold a line's black pixels; or with `lit`, `seconds` of lit ones.
        """
        with self._site.operation():
            self._require_running()
            if not self.timing.data_pins:
                raise PlanError("Words need timing.data_pins in fixture.toml; add them.")
            self.settle()
            volts = self.data_volts / 2 if volts is None else volts
            # A capture of this length will do wherever in a line it begins.
            black_s, line_s = controls.BLACK_PIXELS / self.hz, _WHOLE_LINE_PIXELS / self.hz
            anywhere_s = seconds + black_s if lit else max(seconds, line_s)
            if controls.LINES not in self._feed.outputs or anywhere_s == seconds:
                return self._take(seconds, interval_s, volts, lit)
            if self._pods.trigger_wait_s > controls.LINE_PIXELS / self.hz:
                samples = self._take(seconds, interval_s, volts, lit)
                # An automatic sweep does not say whether it had its trigger.
                if _begins_at_gate(samples, lit):
                    return samples
            samples = self._take(anywhere_s, interval_s, volts, lit)
            if lit and not _gate(samples).any():
                raise _no_lines()
            return samples

    def _require_running(self) -> None:
        if not self._feed.outputs:
            raise PlanError(
                "The pixels have stopped; do this inside the `with dut.pixels(...)` block."
            )

    @contextmanager
    def _switched(self, output: str, on: bool) -> Iterator[None]:
        site = self._site
        with site.operation():
            self._require_running()
            before = site.board.is_set(output)
            site.board.switch({output: on})
        try:
            yield
        finally:
            with site.operation():
                site.board.switch({output: before})

    def _take(self, seconds: float, interval_s: float, volts: float, lit: bool) -> Samples:
        pods = self._pods
        self._feed.switch_on(controls.PODS)
        lines, interval_s = pods.capture(volts, seconds, interval_s, (controls.GATE_LINE, lit))
        edges = clock_edges(lines)
        # The fixture drives this line, so a chip cannot be blamed for it.
        periods = np.diff(edges) - 1 / self.hz / interval_s
        expected = len(lines) * interval_s * self.hz
        if len(edges) < max(expected * 0.999 - 2, 2) or np.abs(periods).max() > 1.5:
            raise InstrumentError(
                "fixture",
                f"the scope's D15 sees no steady pixel clock of {self.hz / 1e6:g} MHz; "
                "check the pods, and the cable from the generator's output 2",
            )
        return Samples(lines, interval_s, edges, pods.accuracy(volts))

    @contextmanager
    def running(self, video: Video, blank: bool) -> Iterator[None]:
        with self._site.operation():
            outputs = self._outputs_for(video, blank)
            wave = None if isinstance(video, str) else self._video_wave(video)
            self._feed = self._feed_for(video)
        with self._site.sourcing(self._feed):
            with self._site.operation():
                self._start(wave)
                self._video = video
                self._feed.switch_on(*outputs)
                self.settle()
            yield

    def _outputs_for(self, video: Video, blank: bool) -> list[str]:
        site, timing = self._site, self.timing
        own_clock = self.hz == timing.oscillator_hz
        outputs = [
            controls.RUN,
            self._source(video),
            *self._offset(),
            *_PATTERNS[self._pattern],
            *[controls.GENERATOR_CLOCK] * (not own_clock),
            *(f"connect:{pin}" for pin in site.fixture.undriven if pin in timing.pulses),
            *[controls.BLANK] * blank,
            *[controls.DIRECT] * self._direct,
        ]
        for output in outputs:
            if output not in site.fixture.chain:
                raise PlanError(f'These pixels need an output "{output}" in the fixture\'s chain.')
        return outputs

    def _start(self, wave: Wave | None) -> None:
        site, timing = self._site, self.timing
        own_clock = self.hz == timing.oscillator_hz
        site.stop_waves(
            but=[CLOCK_CHANNEL] * (not own_clock) + [VIDEO_CHANNEL] * (wave is not None)
        )
        if not own_clock:
            clock = self._possible(clock_wave(self.hz))
            self._feed.play(CLOCK_CHANNEL, clock, CLOCK_LIMITS)
        if wave is not None:
            self._confirm_video(_telling_level(wave))
            site.sharing.give_back_meters()
            self._feed.play(VIDEO_CHANNEL, wave, timing.video_range)

    @property
    def _generator(self) -> Generator:
        return self._site.rack.need(Generator, "generator")

    @property
    def _pods(self) -> Pods:
        self._site.rack.lease(Scope)
        self._site.sharing.give_back_meters()
        pods = pods_of(self._site.rack.find(Scope))
        if pods is None:
            raise PlanError("Words need a scope with digital channels; add one to station.toml.")
        return pods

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
        return VideoFeed(self._site, timing.fed_pins(self._direct), levels)

    def _confirm_video(self, volts: float) -> None:
        """See a level arrive before the chip does, so that a lost cable is not the chip's fault."""
        site, dmm = self._site, self._site.rack.find(Dmm)
        if dmm is None or controls.VIDEO_NODE not in site.fixture.columns:
            return
        site.rack.lease(Generator)
        site.rack.lease(Dmm)
        dmm.prepare(*_VIDEO_READING_VOLTS)
        self._feed.play(VIDEO_CHANNEL, Wave("level", volts, volts), self.timing.video_range)
        found = site.voltmeter.read(controls.VIDEO_NODE, GND, *_VIDEO_READING_VOLTS)
        if not abs(found - volts) <= self._generator.accuracy(volts).uncertainty + 3e-3:
            raise InstrumentError(
                self._generator.name,
                f"its video reaches the fixture as {found:.3f} V, not {volts:.3f} V; "
                "check the cable from its output 1",
            )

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
        generator = self._generator
        if wave.hz > (most_hz := generator.most_hz[wave.shape]):
            raise PlanError(
                f"Refused: {generator.name} gives a {wave.shape} wave at up to {most_hz:g} Hz, "
                f"not {wave.hz:g} Hz; ask for slower pixels."
            )
        return wave


def _gate(samples: Samples) -> NDArray[np.bool_]:
    """For each pixel, whether it is lit."""
    return samples.lines[samples.edges] & 1 << controls.GATE_LINE > 0


def _begins_at_gate(samples: Samples, lit: bool) -> bool:
    stretch = controls.LINE_PIXELS - controls.BLACK_PIXELS if lit else controls.BLACK_PIXELS
    return bool((_gate(samples)[_GATE_SLACK_PIXELS : stretch - _GATE_SLACK_PIXELS] == lit).all())


def _no_lines() -> InstrumentError:
    return InstrumentError("fixture", "the scope's D14 sees no lines; check that lead")


def _telling_level(wave: Wave) -> float:
    """A level of the wave that a lost cable cannot give: its middle, if that is clear of 0 V."""
    middle, peak = (wave.low + wave.high) / 2, max(wave.low, wave.high, key=abs)
    return middle if abs(middle) > abs(peak) / 4 else peak
