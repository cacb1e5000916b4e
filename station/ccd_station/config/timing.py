"""The [timing] table of fixture.toml: the circuit that makes pixel pulses and chops the video."""

from collections.abc import Collection, Iterator
from typing import Annotated, Literal

from msgspec import Meta, field

from ccd_station.config.part import Part, Positive, unknown
from ccd_station.config.toml_file import Strict

Role = Literal["clock", "sample_reset", "sample_video", "clamp", "blank"]

# The circuit's controls, as the chain names them.
RUN = "timing:run"
GENERATOR_VIDEO, GENERATOR_CLOCK = "video:generator", "timing:generator_clock"
LINES, ALTERNATE, BLANK = "timing:lines", "timing:alternate", "timing:blank"
DIRECT, PODS = "timing:direct", "timing:pods"
WIDE_SAMPLES, POD_REFERENCE = "timing:wide_samples", "timing:pod_reference"

# A matrix column for this node lets the DMM confirm the generator's video.
VIDEO_NODE = "generator.video"

LINE_PIXELS, BLACK_PIXELS = 1024, 80
# The scope's digital channels. Those below are for data.
MARK_LINE, GATE_LINE, CLOCK_LINE = 13, 14, 15
# How far `pod_farads` and `reference_s` may be out, as fractions.
POD_TOLERANCE, REFERENCE_TOLERANCE = 0.1, 0.02


class Timing(Strict, frozen=True):
    oscillator_hz: Positive
    # What each pin's pulse is for. It leaves the pin's idle level, which so sets its polarity.
    pulses: dict[str, Role]
    video_pins: tuple[str, ...]
    reset_volts: float
    # Fixed video levels by name: how far each falls below the reset level.
    video_levels: dict[str, float] = field(default_factory=dict)
    # The least and the most video that the generator may give.
    video_range: tuple[Annotated[float, Meta(ge=-5, le=0)], Annotated[float, Meta(gt=0, le=5)]] = (
        -0.1,
        1.0,
    )
    # How far the black level can be made to fall below the reset level, by name.
    black_offsets: dict[str, float] = field(default_factory=dict)
    # An ADC input that can take the video unchopped, rising from a black level.
    direct_pin: str = ""
    direct_black_volts: float = 0.0
    filter_s: Positive = 100e-9
    sample_s: Positive = 11e-9
    clamp_pixels: Annotated[int, Meta(ge=1, le=60)] = 15
    # The outputs on the scope's digital channels, lowest bit first, and the rail they swing to.
    data_pins: Annotated[tuple[str, ...], Meta(max_length=GATE_LINE)] = ()
    data_rail: str = ""
    # How long a word outlasts the next clock edge. It is read as late as that allows.
    hold_s: Annotated[float, Meta(ge=0, le=1e-6)] = 0.0
    # The latest that a word settles after its clock edge. If it is given, the scope samples only as
    # often as that needs, and a long capture is sent sooner.
    delay_s: Annotated[float, Meta(ge=0, le=1e-6)] = 0.0
    # How far a data channel's timing may be from the clock channel's.
    skew_s: Positive = 0.5e-9
    # How long the chip's clamp loops take to settle, after the pixels start or a setting changes.
    settle_s: Annotated[float, Meta(ge=0, le=10)] = 0.0
    # The most RMS noise that the chopper adds to a pixel.
    noise_volts: Annotated[float, Meta(ge=0, le=0.1)] = 0.0
    # The most resistance of a pulse's driver, with its series termination.
    pulse_ohms: Annotated[float, Meta(gt=0, le=1e4)] = 25.0
    # What a digital channel and its relay add to a data output.
    pod_farads: Annotated[float, Meta(ge=0, le=1e-9)] = 8e-12
    # The load at which the datasheet times the outputs, and a relay that adds a capacitor to each.
    # They are timed with that relay open and closed, which gives their times at that load.
    output_farads: Annotated[float, Meta(ge=0, le=1e-9)] = 0.0
    load_relay: str = ""
    # The time constant of edges that the digital channels can be given in place of the data. They
    # show each channel's true threshold and skew.
    reference_s: Annotated[float, Meta(ge=0, le=15e-9)] = 0.0
    # A spare line of the adapter that goes to a digital channel, to mark steps within a capture.
    mark_line: Annotated[int, Meta(ge=3, le=15)] | None = None

    @property
    def levels(self) -> dict[str, float]:
        """The fixed video levels, by their controls."""
        return {f"video:{name}": volts for name, volts in self.video_levels.items()}

    @property
    def offsets(self) -> dict[str, float]:
        """The black offsets, by their controls."""
        return {f"black:{name}": volts for name, volts in self.black_offsets.items()}

    @property
    def needed_outputs(self) -> list[str]:
        wired = [*[PODS] * bool(self.data_pins), *[DIRECT] * bool(self.direct_pin)]
        wired += [POD_REFERENCE] * bool(self.reference_s)
        return [RUN, *self.levels, *self.offsets, *wired]

    @property
    def optional_outputs(self) -> list[str]:
        return [GENERATOR_VIDEO, GENERATOR_CLOCK, LINES, ALTERNATE, BLANK, WIDE_SAMPLES]

    def fed_pins(self, direct: bool) -> tuple[str, ...]:
        return (self.direct_pin,) if direct else self.video_pins

    def problems(
        self, part: Part, driven: Collection[str], relays: Collection[str]
    ) -> Iterator[str]:
        yield from unknown("timing.pulses", "driven input", self.pulses, driven)
        yield from unknown("timing.video_pins", "pin", self.video_pins, part.pins)
        yield from unknown("timing.direct_pin", "pin", filter(None, [self.direct_pin]), part.pins)
        yield from unknown("timing.data_pins", "pin", self.data_pins, part.pins)
        yield from unknown("timing.data_rail", "rail", filter(None, [self.data_rail]), part.rails)
        yield from unknown("timing.load_relay", "relay", filter(None, [self.load_relay]), relays)
        if bool(self.load_relay) != bool(self.output_farads):
            yield "timing: load_relay and output_farads go together; give both, or neither"
        if self.data_pins and not self.data_rail:
            yield "timing.data_rail: name the rail that the data outputs swing to"
        if len(set(self.data_pins)) < len(self.data_pins):
            yield "timing.data_pins: a pin is listed twice; remove one"
        if self.mark_line is not None and len(self.data_pins) > MARK_LINE:
            yield f"timing.mark_line: it needs the scope's D{MARK_LINE}, which has data; remove it"
        if GENERATOR_VIDEO in self.levels:
            yield "timing.video_levels: the name generator is taken; choose another"
        for pin in (*self.video_pins, self.direct_pin):
            if pin in driven or pin in part.rails:
                yield f"timing: {pin} has a source already, so it cannot take video; choose another"
