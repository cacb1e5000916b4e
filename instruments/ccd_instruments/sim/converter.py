"""The base of a chip model with an ADC: it converts what is at its pins, many pixels at once."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.sim.blocks import PAD_FARADS
from ccd_instruments.sim.chip import Chip
from ccd_instruments.sim.circuit import Vector
from ccd_instruments.sim.elements import GND
from ccd_instruments.sim.loading import Loads, loaded
from ccd_instruments.sim.output_edge import VALID_VOLTS, OutputEdge
from ccd_instruments.sim.specimen import Parameter
from ccd_instruments.sim.transfer import Transfer
from ccd_instruments.sim.video import LINE_PIXELS, Flags, Numbers, Pixels, Video
from ccd_instruments.sim.world import Signal

Window = tuple[float, float, float]

_WIDE_CODE_DNL, _SLOW_OUTPUT_TIMES = 1.3, 1.8
# Pixels run through the model before those asked for, so that it has settled.
LEAD_PIXELS = 32
# An analog probe sees this many pixels around the present, over and over.
_PROBED_PIXELS = 4 * LINE_PIXELS
# What an output has, in a model that states no resistances or no load.
_OUTPUT_OHMS, _HEAVIEST_FARADS = 130.0, 20e-12
# The share of the shortest period that each half of the clock must last.
_SHORTEST_HALF = 0.45


def converter_parameters(
    data: tuple[str, ...],
    *,
    dnl: float | Window,
    inl: float | Window,
    noise: float | Window,
    fastest_hz: float | Window,
    hold: float | Window,
    delay: float | Window,
) -> dict[str, Parameter]:
    """What a `ConverterChip` reads, in LSB, hertz and seconds.

    Each is the least, the typical and the most that good chips have; or only the typical value,
    which they are then within a few per cent of.
    """

    def drawn(value: float | Window, share: float, *about: Any) -> Parameter:
        if isinstance(value, tuple):
            return Parameter.window(*value, *about)
        return Parameter(value, share * abs(value), *about)

    narrow = (-dnl[2], -dnl[1], -dnl[0]) if isinstance(dnl, tuple) else -dnl
    return {
        "dnl_wide": drawn(dnl, 0.08, "LSB", "DNL of the widest code"),
        "dnl_narrow": drawn(narrow, 0.08, "LSB", "DNL of the narrowest code"),
        "inl": drawn(inl, 0.1, "LSB", "INL at mid-scale"),
        "adc_noise": drawn(noise, 0.04, "LSB", "RMS noise of the ADC alone"),
        "fastest_hz": drawn(fastest_hz, 0.03, "Hz", "fastest pixel rate"),
        "output_hold": drawn(hold, 0.03, "s", "clock to the old word's end", data),
        "output_delay": drawn(delay, 0.025, "s", "clock to the new word", data),
    }


class ConverterChip(Chip):
    """The base of a simulated chip with an ADC.

    In its methods, `pixel` is always an array of consecutive pixel numbers.
    """

    DATA: ClassVar[tuple[str, ...]]
    """The data outputs, lowest bit first."""
    CLOCK: ClassVar[str] = "CLK"
    DATA_RAIL: ClassVar[str] = "VCCO"
    PIPELINE: ClassVar[int] = 4
    """Clocks from a pixel to its word."""
    OUTPUT_FARADS: ClassVar[float | None] = None
    """The load at which `output_seconds` holds. With None, it holds at any load up to 20 pF."""
    FAULTS: ClassVar = {
        "missing_code:CODE": "the ADC never gives a code",
        "wide_code:CODE": "a code of the ADC is more than twice as wide as it should be",
        "missing_codes:FIRST:LAST": "the ADC gives the code below these in place of each",
        "sparkles:CODE": "a code of the ADC comes out with its top bit inverted",
        "lost_below:PIN:MILLIVOLTS": "it converts nothing while a supply pin is below a level",
        "lost_above:PIN:MILLIVOLTS": "it converts nothing while a supply pin is above a level",
        "slow_output:PIN": "a data output takes nearly twice as long as it should",
    }

    _arriving: Pixels | None = None
    _loads_changed_at = -math.inf

    # What a model provides.

    def converter_input(self, pixels: Pixels, pixel: Numbers) -> Vector | None:
        """The ADC's input in LSB for each pixel, or None while the outputs do not follow it."""
        raise NotImplementedError

    def clock_rising(self) -> bool:
        return True

    def noise_lsb(self) -> float:
        """The RMS noise of the whole chain."""
        return self.value("adc_noise")

    def output_seconds(self, pin: str) -> tuple[float, float]:
        """An output's hold time and delay, at the present supplies and at OUTPUT_FARADS."""
        return self.value("output_hold", pin), self.value("output_delay", pin)

    def pixel_volts(self, pin: str, pixels: Pixels, pixel: Numbers) -> Vector | None:
        """An analog output in each pixel, or None if the pin does not follow the pixels."""
        return None

    # What a model may use.

    @property
    def arriving(self) -> Pixels | None:
        """`pixels` as the wiring has slowed them: what the methods above are given."""
        if self._arriving is None and self.pixels is not None:
            self._arriving = loaded(
                self.pixels, self.farads_on, self.pulse_volts, self.pin_thresholds
            )
        return self._arriving

    def farads_on(self, pin: str) -> float:
        """The capacitance that is joined to a pin now. Infinite if it is shorted to ground."""
        wiring, node = self.pixels and self.pixels.wiring, self.node(pin)
        return self._loads.farads_on(node) + (wiring.pod_farads.get(node, 0.0) if wiring else 0.0)

    def pulse_volts(self, pin: str) -> tuple[float, float]:
        """The LOW and the HIGH between which a pin that gets pulses is driven."""
        return self._swing(self.node(pin))

    def active(self, pixels: Pixels, pin: str, active_high: bool, pixel: Numbers) -> Flags:
        """In which pixels a clamp or blanking input is active, whether it is pulsed or held."""
        if pin in pixels.pulses_high and pin not in pixels.spans:
            return np.equal(pixels.high(pin, pixel), active_high)
        return np.full(len(pixel), self.level[pin] == active_high)

    def clamped_volts(
        self, pixels: Pixels, video: Video, pin: str, active_high: bool
    ) -> float | None:
        """Where a settled clamp would put black; None if its input is never active.

        It takes the fixture's word for a clamp pulse. `FrontEndChip` has clamps that do not.
        """
        if pixels.gets(pin, "clamp", active_high):
            return video.black
        line = np.arange(LINE_PIXELS)
        active = self.active(pixels, pin, active_high, line)
        return float(video.at(line)[active].mean()) if active.any() else None

    @staticmethod
    def settled(volts: Vector, seconds: float, time_constant_s: float) -> Vector:
        """What a track-and-hold makes of each pixel, when it has `seconds` to follow it."""
        left = math.exp(-seconds / time_constant_s) if time_constant_s > 0 else 0.0
        if left < 1e-5:
            return volts
        weights = left ** np.arange(LEAD_PIXELS)
        weights = weights[weights > 1e-5]
        held: Vector = np.convolve(volts, weights / weights.sum())[: len(volts)]
        return held

    @cached_property
    def transfer(self) -> Transfer:
        codes = 2 ** len(self.DATA)
        odd = {
            codes // 8: self.value("dnl_wide"),
            7 * codes // 8 - 1: self.value("dnl_narrow"),
            **{int(code): _WIDE_CODE_DNL for (code,) in self.planted("wide_code")},
            **{int(code): -1.0 for (code,) in self.planted("missing_code")},
        }
        return Transfer(len(self.DATA), self.value("inl"), odd, np.random.default_rng(self.seed))

    # What the fixture and the world use.

    def feed(self, pixels: Pixels | None, swing: Callable[[str], tuple[float, float]]) -> None:
        self._swing, self._arriving, self._loads_changed_at = swing, None, -math.inf
        if pixels and not self.pixels:
            self._follow_wiring()
        super().feed(pixels, swing)

    def sense(self, time: float) -> None:
        if self.pixels and self.world.changed_at != self._loads_changed_at:
            self._loads_changed_at = self.world.changed_at
            self._follow_wiring()
        super().sense(time)

    def _follow_wiring(self) -> None:
        if self._loads.refresh():
            self._on_rewiring()

    def _on_rewiring(self) -> None:
        """A relay has moved, so what was worked out from the wiring no longer holds."""
        self._arriving = None

    # What the scope's probes see.

    def words(self, pixel: Numbers) -> NDArray[np.uint16] | None:
        """The word that follows each of these clocks, or None if the outputs stand still."""
        pixels, clock = self.arriving, self._clock_span
        if not self.powered or pixels is None or clock is None:
            return None
        first = pixel[0] - self.PIPELINE - LEAD_PIXELS
        lsb = self.converter_input(pixels, np.arange(first, pixel[-1] - self.PIPELINE + 1))
        if lsb is None:
            return None
        if self._supply_is_fatal:
            lsb = np.zeros_like(lsb)
        if clock[0] > 0.25:
            # It samples while the pixel before is still giving way.
            lsb = (lsb + np.roll(lsb, 1)) / 2
        chance = np.random.default_rng(self.world.noise.getrandbits(64))
        noise = self.noise_lsb() * chance.standard_normal(len(pixel), np.float32)
        codes = self.transfer.codes(lsb[LEAD_PIXELS:] + noise)
        shorter_half = min(clock[1] - clock[0], 1 + clock[0] - clock[1])
        if pixels.hz * max(1, _SHORTEST_HALF / shorter_half) > self.value("fastest_hz"):
            # The lower half of the bits has no time to resolve.
            codes ^= chance.integers(0, 2 ** (len(self.DATA) // 2), len(codes))
        return self._spoil(codes.astype(np.uint16))

    def noiseless_words(self, lsb: Vector) -> NDArray[np.uint16]:
        """The word for each of these inputs to the ADC."""
        return self._spoil(self.transfer.codes(lsb).astype(np.uint16))

    def pin_waveform(self, pin: str) -> Signal | None:
        pixels = self.arriving
        if not self.powered or pixels is None:
            return None
        first = math.floor(self.world.now * pixels.hz) - _PROBED_PIXELS // 2
        pixel = np.arange(first, first + _PROBED_PIXELS)
        if pin in self.DATA:
            if (words := self.words(pixel)) is None:
                return None
            bits = words >> self.DATA.index(pin) & 1
            levels = self.volts(self.DATA_RAIL) * bits.astype(np.float64)
            return _stepping(levels, first, pixels.hz, self.output_edge(pin))
        analog = self.pixel_volts(pin, pixels, np.arange(first - LEAD_PIXELS, pixel[-1] + 1))
        if analog is None:
            return None
        edge = OutputEdge(0.0, 0.25 / pixels.hz, 0.0)
        return _stepping(analog[LEAD_PIXELS:], first, pixels.hz, edge)

    def output_edge(self, pin: str) -> OutputEdge:
        """How a data output moves after the fixture's clock, into the load that it has now."""
        hold, delay = self.output_seconds(pin)
        delay = max(delay * (_SLOW_OUTPUT_TIMES if (pin,) in self.planted("slow_output") else 1), 0)
        pixels, clock = self.arriving, self._clock_span
        late = clock[0] / pixels.hz if pixels and clock else 0.0
        times = min(hold, delay) + late, delay + late
        valid = min(VALID_VOLTS / max(self.volts(self.DATA_RAIL), 0.1), 0.45)
        if pixels is None or pixels.wiring is None:
            return OutputEdge.fitted(*times, valid, 0.0)
        rated, farads = self.OUTPUT_FARADS, self.farads_on(pin) - PAD_FARADS
        if rated is None:
            rated, farads = _HEAVIEST_FARADS, max(farads, _HEAVIEST_FARADS)
        ohms = max(self._values.get(f"{at}_ohms.{pin}", _OUTPUT_OHMS) for at in ("high", "low"))
        edge = OutputEdge.fitted(*times, valid, ohms * (rated + PAD_FARADS))
        return edge._replace(
            lag_s=edge.lag_s * min(farads + PAD_FARADS, 1.0) / (rated + PAD_FARADS)
        )

    def crossing_seconds(self, pin: str, volts: float) -> tuple[float, float] | None:
        """When an output passes a level after the clock, rising and falling; None if never."""
        rail = self.volts(self.DATA_RAIL)
        if (pin,) in self.planted("dead") or not 0 < volts < rail:
            return None
        edge = self.output_edge(pin)
        return max(edge.seconds_to(volts / rail), 0), max(edge.seconds_to(1 - volts / rail), 0)

    @cached_property
    def _loads(self) -> Loads:
        return Loads(self.world.circuit)

    @property
    def _clock_span(self) -> tuple[float, float] | None:
        """From the clock's active edge at the chip to its other edge, in periods."""
        return self.arriving.span(self.CLOCK, self.clock_rising()) if self.arriving else None

    @property
    def _supply_is_fatal(self) -> bool:
        return any(
            sign * (self.volts(pin) - int(millivolts) / 1000) > 0
            for kind, sign in (("lost_below", -1), ("lost_above", 1))
            for pin, millivolts in self.planted(kind)
        )

    def _spoil(self, words: NDArray[np.uint16]) -> NDArray[np.uint16]:
        for first, last in self.planted("missing_codes"):
            words[(words >= int(first)) & (words <= int(last))] = max(int(first) - 1, 0)
        for (code,) in self.planted("sparkles"):
            words[words == int(code)] ^= np.uint16(1 << len(self.DATA) - 1)
        masks = {pin: np.uint16(1 << bit) for bit, pin in enumerate(self.DATA)}
        for (pin,) in self.planted("stuck_high"):
            words |= masks.get(pin, np.uint16(0))
        shorts = [(pin, GND) for kind in ("stuck_low", "short") for (pin,) in self.planted(kind)]
        for pins in (*self.planted("bridge"), *shorts):
            both = np.uint16(sum(masks.get(pin, 0) for pin in set(pins)))
            # LOW wins a fight between two outputs.
            free = all(pin in masks for pin in pins) and words & both == both
            words = np.where(free, words, words & ~both)
        return words


def _stepping(levels: Vector, first: int, hz: float, edge: OutputEdge) -> Signal:
    """A signal that goes to each pixel's level along this edge."""
    steps = levels - np.roll(levels, 1)
    ages = range(min(math.ceil((edge.seconds_to(0.999) - edge.start_s) * hz), LEAD_PIXELS))

    def volts(times: Vector) -> Vector:
        whole, phase = np.divmod((times - edge.start_s) * hz - first, 1)
        index = whole.astype(np.intp)
        now: Vector = levels.take(index, mode="wrap")
        for age in ages:
            left = 1 - edge.shares(edge.start_s + (phase + age) / hz)
            now -= steps.take(index - age, mode="wrap") * left
        return now

    return volts
