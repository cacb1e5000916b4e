"""Bad TDA9965s. Each docstring names the statement that the chip breaks."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from testplans.tda9965.model import CLAMP, CUTOFF, GAIN, Model

from ccd_instruments.sim import Branch, Numbers, Pixels, Vector


class WakesWithLowCutoff(Model):
    """Init-on-power sets the cut-off code to 0: it wakes with code 8."""

    def on_power(self) -> None:
        super().on_power()
        self.registers[CUTOFF] = 8


class GainWrapsAbove767(Model):
    """36 dB at every code from 767: codes 832 to 895 give 12 dB less."""

    @property
    def _gain(self) -> float:
        return super()._gain / (4 if 832 <= self.registers[GAIN] < 896 else 1)


class PgaoutCannotSink(Model):
    """PGAOUT drives a static 1 mA: it sinks only 0.3 mA."""

    def behaviour(self) -> Iterator[Branch]:
        for branch in super().behaviour():
            yield branch._replace(most=0.3e-3) if branch.a == "PGAOUT" else branch


class NeedsWideClockPulse(Model):
    """CLKADC may be HIGH for only 12 ns: the low bits do not resolve in less than 15.5 ns."""

    def _spoil(self, words: NDArray[np.uint16]) -> NDArray[np.uint16]:
        span = self.arriving.span("CLKADC", True) if self.arriving else None
        if self.arriving and span and (span[1] - span[0]) / self.arriving.hz < 15.5e-9:
            words &= np.uint16(0xFC0)
        return super()._spoil(words)


class SlowFromWhiteToBlack(Model):
    """A transition of 99 % in one pixel: one towards black makes only 94 %."""

    @staticmethod
    def settled(volts: Vector, seconds: float, time_constant_s: float) -> Vector:
        held = Model.settled(volts, seconds, time_constant_s)
        left: Vector = 0.06 * np.maximum(-np.diff(volts, prepend=volts[0]), 0)
        return held + left * (seconds < 20e-9)


class ClpadcNeedsMoreHigh(Model):
    """VIH from 2.0 V: CLPADC needs 2.6 V."""

    def pin_thresholds(self, pin: str) -> tuple[float, float]:
        return (2.3, 2.6) if pin == "CLPADC" else super().pin_thresholds(pin)


class CutoffWritesClampToo(Model):
    """Table 1, where each address has its own register: a new cut-off code clears the clamp's."""

    def on_edge(self, pin: str, high: bool) -> None:
        before = self.registers[CUTOFF]
        super().on_edge(pin, high)
        if self.registers[CUTOFF] != before:
            self.registers[CLAMP] = 0


class NoRoomForNegativeOffset(Model):
    """A black offset of ±200 mV: beyond -100 mV, the video loses as much."""

    def _pgaout(self, pixels: Pixels, pixel: Numbers) -> Vector:
        self._values["offset_range"] = 0.1 if self.black_clamp.volts < 0 else 0.28
        return super()._pgaout(pixels, pixel)
