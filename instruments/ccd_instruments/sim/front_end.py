"""The base of a CCD front end's model: double sampling and clamp loops, which see only pins."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ccd_instruments.sim.blocks import DataOutputs, coupled
from ccd_instruments.sim.circuit import Vector
from ccd_instruments.sim.converter import LEAD_PIXELS, ConverterChip
from ccd_instruments.sim.elements import GND, Branch, load
from ccd_instruments.sim.video import LINE_PIXELS, Flags, Numbers, Pixels
from ccd_instruments.sim.world import Signal

# The line that stands for the mean of many, after some pixels in which a track-and-hold settles.
AVERAGE_LINE = np.arange(-LEAD_PIXELS, LINE_PIXELS)
# The timing circuit stops on this pixel of a line.
_LAST_PIXEL = LINE_PIXELS // 2 + 1
# Less than this is stray capacitance, which holds nothing from one line to the next.
_LEAST_STORAGE_FARADS = 1e-9
# Assumed: what an empty storage capacitor stands for, and how far a full one can go.
_EMPTY_VOLTS, _MOST_VOLTS = -0.5, 2.0


class ClampLoop:
    """A transconductor that charges the capacitor on `pin` during a pulse, until it has cancelled
    what it then sees. Between pulses the capacitor holds that level, and leaks."""

    def __init__(
        self,
        chip: "FrontEndChip",
        pin: str,
        siemens: float,
        *,
        leak_amps: float = 0.0,
        most_amps: float = math.inf,
        most_volts: float = _MOST_VOLTS,
    ) -> None:
        self._chip, self._pin, self._siemens = chip, pin, siemens
        self._leak_amps, self._most_amps, self._most_volts = leak_amps, most_amps, most_volts
        self._empty()
        # While the chip runs a line through its clamps: for how long that line has been repeating.
        self._running_s: float | None = None
        chip._clamps.append(self)

    def cancel(self, signal: Vector, active: Flags) -> Vector:
        """The signal less the stored level. The loop works in the pixels that are `active`."""
        if self._running_s is not None and active.any():
            seen = signal[LEAD_PIXELS:][active[LEAD_PIXELS:]]
            self._charge(self._running_s, float(seen.mean()), len(seen) / LINE_PIXELS)
        return signal - self.volts

    def _empty(self) -> None:
        self._farads = math.inf
        # What it takes from the signal: now, and at the end of the last step that was solved.
        self.volts = self._kept = max(_EMPTY_VOLTS, -self._most_volts)

    def _begin_step(self, seconds: float) -> None:
        self._running_s = seconds
        self._store(self._kept - self._leak_amps * seconds / self._farads)

    def _charge(self, seconds: float, seen: float, duty: float) -> None:
        farads = self._chip.farads_on(self._pin)
        if farads < _LEAST_STORAGE_FARADS or (self._pin,) in self._chip.planted("dead"):
            return
        self._farads = farads
        siemens, most_amps = duty * self._siemens, duty * self._most_amps
        final = seen - self._leak_amps / siemens
        error, linear = final - self._kept, most_amps / siemens
        if abs(error) > linear:
            slewed = min(abs(error) - linear, most_amps * seconds / farads)
            error -= math.copysign(slewed, error)
            seconds -= slewed * farads / most_amps if slewed else 0.0
        self._store(final - error * math.exp(-max(seconds, 0.0) * siemens / farads))

    def _store(self, volts: float) -> None:
        self.volts = min(max(volts, -self._most_volts), self._most_volts)


class FrontEndChip(ConverterChip):
    """The base of a simulated CCD front end.

    Override `signal_chain`. The output words, what a meter reads and how the clamps settle are all
    worked out from it.
    """

    ADC: ClassVar[str] = "ADC"
    """The name under which `signal_chain` gives the ADC's input, in LSB."""

    FAULTS: ClassVar = {
        **ConverterChip.FAULTS,
        "midway_leak:PIN": "the pin draws 30 µA more, but only between 1.2 and 1.9 V",
        "oscillates:PIN": "a DC output swings by a tenth of its level, about the right mean",
    }

    _stepped_at = 0.0
    _word = 0

    # What a model provides.

    def signal_chain(self, pixels: Pixels, pixel: Numbers) -> Mapping[str, Vector]:
        """In each pixel: the volts of each analog output, and the ADC's input if it converts."""
        raise NotImplementedError

    def outputs_enabled(self) -> bool:
        """False while the data outputs are in 3-state."""
        return True

    # What a model may use.

    def double_sampled(
        self,
        pixels: Pixels,
        pixel: Numbers,
        reset: tuple[str, str],
        video: tuple[str, str],
        active_high: bool,
        lag_s: float,
    ) -> Vector:
        """What one track-and-hold takes, less what another does. Each is an input and its pulse.

        A hold capacitor that gets no pulses drifts out of range, and then nothing passes.
        """
        difference = np.zeros(len(pixel))
        for sign, (pin, control) in ((1, reset), (-1, video)):
            source, span = pixels.video.get(pin), pixels.span(control, active_high)
            if source is None or span is None:
                return np.zeros(len(pixel))
            difference += sign * source.reset_volts
            if (share := source.fallen_share(span[1])) > 1e-7:
                # It follows the level that it takes only from when the chopper has moved there.
                tracking_s = min(span[1] - span[0], span[1] % 0.5) / pixels.hz
                difference -= sign * share * self.settled(source.at(pixel), tracking_s, lag_s)
        return difference

    def driven_volts(self, pixels: Pixels, pin: str, pixel: Numbers) -> Vector:
        """The volts in each pixel on an input that no stage of the chip feeds."""
        if (source := pixels.direct.get(pin)) is None:
            return np.full(len(pixel), self.volts(pin))
        return self.settled(source.at(pixel), 1 / pixels.hz, source.lag_s)

    @staticmethod
    def within_headroom(signal: Vector, clamped_volts: float, most_volts: float) -> Vector:
        """A stage that has to cancel more than `most_volts` loses as much from its signal."""
        if (lost := abs(clamped_volts) - most_volts) <= 0:
            return signal
        return signal - np.clip(signal, -lost, lost)

    def linked(self, output: str, into: str) -> bool:
        """Whether the fixture's links carry video from one pin to another."""
        if (output, into) not in self._links:
            self._links[output, into] = coupled(self, output, into)
        return self._links[output, into]

    def mean_volts(self, pin: str, unclocked: float) -> float:
        """An analog output as a meter sees it: its mean over a line."""
        volts = self._line.get(pin)
        return unclocked if volts is None else round(float(volts[LEAD_PIXELS:].mean()), 7)

    def data_branches(self, outputs: DataOutputs) -> Iterator[Branch]:
        """The data outputs as a meter sees them. With no clock they keep their last word."""
        if self.ADC not in self._line or self._clock_span is None:
            yield from outputs.drive(self._word)
            return
        words = self.transfer.codes(self._line[self.ADC][LEAD_PIXELS:])
        shares = (words >> np.arange(len(self.DATA))[:, None] & 1).mean(axis=1).tolist()
        rail = round(self.volts(self.DATA_RAIL), 3)
        for low, high, share in zip(outputs.drive(0), outputs.drive(-1), shares, strict=True):
            if low == high or share in (0, 1):
                yield high if share else low
            else:
                ohms = share * high.ohms + (1 - share) * low.ohms
                yield low._replace(b=GND, ohms=ohms, volts=share * rail)

    def planted_leaks(self) -> Iterator[Branch]:
        """The elements of any leaks that were planted. Yield them from `behaviour`."""
        for (pin,) in self.planted("midway_leak"):
            if 1.2 < self.volts(pin) < 1.9:
                yield load(pin, GND, 30e-6, 0.5)

    # What the converter and the world use.

    def pin_waveform(self, pin: str) -> Signal | None:
        if (pin,) not in self.planted("oscillates"):
            return super().pin_waveform(pin)
        level = self.volts(pin)
        return lambda times: level * (1 + 0.1 * np.sin(2 * np.pi * 1.3e6 * times))

    def converter_input(self, pixels: Pixels, pixel: Numbers) -> Vector | None:
        return self.signal_chain(pixels, pixel).get(self.ADC) if self.outputs_enabled() else None

    def pixel_volts(self, pin: str, pixels: Pixels, pixel: Numbers) -> Vector | None:
        return self.signal_chain(pixels, pixel).get(pin)

    def branches(self, time: float) -> Sequence[Branch]:
        """The solver may take a step again, so the clamps keep nothing until `sense`."""
        self.time = time
        for clamp in self._clamps:
            clamp._begin_step(max(time - self._stepped_at, 0.0))
        self._line.clear()
        if self.powered and (pixels := self.arriving):
            self._line.update(self.signal_chain(_averaged(pixels), AVERAGE_LINE))
        for clamp in self._clamps:
            clamp._running_s = None
        return super().branches(time)

    def _on_rewiring(self) -> None:
        super()._on_rewiring()
        self._links.clear()

    def sense(self, time: float) -> None:
        self._stepped_at = time
        for clamp in self._clamps:
            clamp._kept = clamp.volts
        if self.ADC in self._line and self._clock_span:
            self._word = int(self.transfer.codes(self._line[self.ADC][LEAD_PIXELS:])[_LAST_PIXEL])
        was_powered = self.powered
        super().sense(time)
        if self.powered and not was_powered:
            self._word = self.chance.getrandbits(len(self.DATA))
            for clamp in self._clamps:
                clamp._empty()

    @cached_property
    def _clamps(self) -> list[ClampLoop]:
        return []

    @cached_property
    def _links(self) -> dict[tuple[str, str], bool]:
        return {}

    @cached_property
    def _line(self) -> dict[str, Vector]:
        """The signal chain over an average line, in the step that is being solved."""
        return {}


def _averaged(pixels: Pixels) -> Pixels:
    return replace(
        pixels,
        video={pin: video.averaged for pin, video in pixels.video.items()},
        direct={pin: video.averaged for pin, video in pixels.direct.items()},
    )
