"""A running pixel stream, as a plan sees it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from ccd_instruments import Reading
from ccd_station.bench.pixel_source import Pattern, PixelSource, Video
from ccd_station.bench.pod_reader import WHOLE_LINE_PIXELS, PodReader, Samples
from ccd_station.bench.staircase import Staircase
from ccd_station.bench.words import Words
from ccd_station.config import timing as controls
from ccd_station.errors import PlanError
from ccd_station.site.site import Site

# In golden ratios to the line and to the pixel, so that neither falls on the same codes again.
RAMP_PIXELS = 4337.618
_FEWEST_PIXELS, _FEWEST_PIXELS_A_STEP = 320, 24
# Assumed: what a chip's own pad adds to a pin.
PAD_FARADS = 2e-12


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
        self._source = source = PixelSource(site, hz, black_offset, pattern, direct, ramp_pixels)
        self._site, self._reader = site, PodReader(source)
        self.timing, self.hz, self.ramp_hz = source.timing, source.hz, source.ramp_hz
        # Lines that are not for a meter are most likely to be captured.
        self._is_for_words = pattern in ("lines", "alternate")

    @property
    def video(self) -> Reading:
        """The generator's present level above black, with its uncertainty."""
        if isinstance(video := self._source.video, str | tuple):
            raise PlanError(
                "This video is not a steady level from the generator; give dut.pixels a number "
                "of volts."
            )
        return self._source.generator.accuracy(video)

    @property
    def ramp(self) -> tuple[float, float] | None:
        """The two ends of the video, if it is a ramp."""
        return video if isinstance(video := self._source.video, tuple) else None

    @property
    def data_volts(self) -> float:
        """The rail that the data outputs swing to."""
        return self._reader.data_volts

    @property
    def lit_share(self) -> float:
        """The share of the pixels that carry the video, which is what a meter sees of it."""
        pattern = self._source.pattern
        lines = 1 - (pattern != "flat") * controls.BLACK_PIXELS / controls.LINE_PIXELS
        return lines / (1 + (pattern == "alternate"))

    @property
    def sample_width(self) -> Reading:
        """The sample pulses' width in seconds, as a chip's input may see it."""
        wide = self._source.is_on(controls.WIDE_SAMPLES)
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
        with self._site.operation():
            self._source.settle()

    def stop(self) -> None:
        """End the stream on a lit pixel, whose word the data outputs then hold for the meters."""
        with self._site.operation():
            self._source.stop()

    def widen_samples(self) -> None:
        """Make each sample pulse last half of a pixel, if the fixture can."""
        with self._site.operation():
            self._source.require_running()
            if controls.WIDE_SAMPLES in self._site.fixture.chain:
                self._source.switch_on(controls.WIDE_SAMPLES)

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
        return self._source.switched(f"relay:{self.timing.load_relay}", loaded)

    def sample_reference(self, seconds: float, interval_s: float, volts: float) -> Samples:
        """Like `sample`, with the fixture's reference edges in place of the data."""
        with self._source.switched(controls.POD_REFERENCE, True):
            samples = self.sample(seconds, interval_s, volts, lit=True)
        with self._site.operation():
            self._reader.require_every_lead(samples)
        return samples

    def set_video(self, video: float | tuple[float, float]) -> None:
        """Change the generator's level, or the ends of its ramp."""
        with self._site.operation():
            self._source.set_video(video)

    def capture(self, pixels: int | None = None) -> Words:
        """The words of about this many pixels, or of as many as the scope's memory holds."""
        with self._site.operation():
            pixels = WHOLE_LINE_PIXELS if pixels is None else pixels
            if pixels < _FEWEST_PIXELS:
                raise PlanError(f"Capture {_FEWEST_PIXELS} pixels or more, not {pixels}.")
            return self._reader.words(pixels)

    def first_part(self, pixels: int) -> int:
        """How many of a great many pixels to capture at once, so that they all come soonest."""
        with self._site.operation():
            return self._reader.first_part(pixels)

    def step_through(
        self,
        codes: Sequence[int],
        program: Callable[[int], object],
        pixels: int,
        dwell_s: float = 0.0,
    ) -> list[Words]:
        """About this many lit words at each code, from one capture while `program` writes them.

        `program` should only write registers. Each code lasts for `dwell_s` or more, and its words
        come from the later part of that. The clamps are waited for only at the first code.
        """
        with self._site.operation():
            self._source.require_running()
            if not codes or pixels < _FEWEST_PIXELS_A_STEP:
                raise PlanError(f"Give some codes, and {_FEWEST_PIXELS_A_STEP} pixels or more.")
            staircase = Staircase(self._source, program, pixels, dwell_s)
            return staircase.record(self._reader.connect(), self.data_volts / 2, codes)

    def sample(
        self, seconds: float, interval_s: float, volts: float | None = None, *, lit: bool = False
    ) -> Samples:
        """The raw lines, against a threshold that is by default half the outputs' rail.

        In lines, they hold a line's black pixels; or with `lit`, `seconds` of lit ones.
        """
        with self._site.operation():
            return self._reader.sample(seconds, interval_s, volts, lit)

    @contextmanager
    def running(self, video: Video, blank: bool) -> Iterator[None]:
        def expect_capture() -> None:
            if self._is_for_words and not isinstance(video, tuple):
                self._reader.expect_capture()

        with self._source.running(video, blank, first=expect_capture):
            yield
