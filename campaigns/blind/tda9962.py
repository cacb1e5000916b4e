"""Bad TDA9962s. Each docstring names the statement that the chip breaks."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from testplans.tda9962.model import CLAMP, GAIN, Model

from ccd_instruments.sim import Branch, DataOutputs, resistor


class GainSkipsVsync(Model):
    """Figure 9, where VSYNC loads the second layer: a new gain takes effect at once."""

    def on_edge(self, pin: str, high: bool) -> None:
        super().on_edge(pin, high)
        self.registers[GAIN] = self.pending[GAIN]


class VsyncAlwaysRising(Model):
    """Table 8: SD8 does not make VSYNC's falling edge the active one."""

    def _polarity(self, bit: int) -> bool:
        return bit != 8 and super()._polarity(bit)


class StandbyClearsOutputs(Model):
    """Table 9: in standby the outputs go LOW, and do not keep their last state."""

    def data_branches(self, outputs: DataOutputs) -> Iterator[Branch]:
        yield from outputs.drive(0) if self._standby else super().data_branches(outputs)


class ThreeMissingCodes(Model):
    """DNL of 0.9 LSB at most: code 1535 takes the place of the next three."""

    def _spoil(self, words: NDArray[np.uint16]) -> NDArray[np.uint16]:
        words[(words >= 1536) & (words <= 1538)] = 1535
        return super()._spoil(words)


class LeaksItsHiddenOne(Model):
    """3-state current of 20 µA at most: D7 sources 100 µA if the bit behind it is a 1."""

    def behaviour(self) -> Iterator[Branch]:
        yield from super().behaviour()
        if self.powered and not self.outputs_enabled() and self._word >> 7 & 1:
            yield resistor("D7", "VCCO", 20e3)


class SlowOutputAtLowVcco(Model):
    """Output delay of 16 ns at most with VCCO at 2.2 V: D5 takes 22 ns there, and only there."""

    def output_seconds(self, pin: str) -> tuple[float, float]:
        hold, delay = super().output_seconds(pin)
        return hold, 22e-9 if pin == "D5" and self.volts("VCCO") < 2.35 else delay


class SlowOnFallingClock(Model):
    """30 MHz, with either edge of Table 8: with the falling one it keeps up only to 22 MHz."""

    def value(self, name: str, each: object = None) -> float:
        slow = name == "fastest_hz" and not self.clock_rising()
        return 22e6 if slow else super().value(name, each)


class OneClampCodeWrong(Model):
    """Table 7, clamp codes 0 to 127: code 45 gives the level of code 13."""

    def _black_lsb(self) -> float:
        return super()._black_lsb() - 32 * (self.registers[CLAMP] & 127 == 45)
