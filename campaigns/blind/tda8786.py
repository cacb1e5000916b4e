"""Bad TDA8786s. Each docstring names the statement that the chip breaks."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from testplans.tda8786.model import CLAMP, CLIPPER, GAIN, Model

from ccd_instruments.sim import Branch, Vector


class ListensWithSenHigh(Model):
    """Pinning, where only a LOW on SEN enables the bus: it takes words meant for another chip."""

    _overheard: tuple[bool, ...] = ()

    def on_edge(self, pin: str, high: bool) -> None:
        super().on_edge(pin, high)
        if pin == "SEN":
            self._overheard = ()
        elif pin == "SCLK" and high and self.level["SEN"]:
            self._overheard += (self.level["SDATA"],)
        if len(self._overheard) == 13:
            word = sum(bit << place for place, bit in enumerate(reversed(self._overheard)))
            self._overheard, (address, data) = (), divmod(word, 1024)
            if address <= CLAMP:
                self.registers[address] = data


class OfdStandbyStopsClampDac(Model):
    """Table 1, where D2 puts only the OFD DAC in standby: DACOUT stops too."""

    def _references(self) -> Iterator[Branch]:
        return (each for each in super()._references() if each.a != "DACOUT" or self._runs("ofd"))


class OneClipperCodeWrong(Model):
    """The soft clipper's knee rises from 40 to 100 % with its code: code 11 acts as code 3."""

    def on_edge(self, pin: str, high: bool) -> None:
        super().on_edge(pin, high)
        if self.registers[CLIPPER] == 11:
            self.registers[CLIPPER] = 3


class WavyTransfer(Model):
    """ILE of 2 LSB at most: it waves by 4 LSB, but is right at each eighth of the range."""

    def _lsb(self, adcin: Vector) -> Vector:
        lsb = super()._lsb(adcin)
        wave: Vector = 4 * np.sin(2 * np.pi * lsb / 256)
        return lsb + wave


class WeakDacoutAtHighCodes(Model):
    """DACOUT's impedance of 250 Ω at most: it is 600 Ω from code 768."""

    def _references(self) -> Iterator[Branch]:
        for branch in super()._references():
            weak = branch.a == "DACOUT" and self.registers[CLAMP] >= 768
            yield branch._replace(ohms=600.0) if weak else branch


class BlankingLeaksAtHighGain(Model):
    """PBK replaces the signal by the black level: from gain code 256, a tenth of it passes."""

    def value(self, name: str, each: object = None) -> float:
        leaks = name == "blank_feedthrough" and self.registers[GAIN] & 256
        return 0.1 if leaks else super().value(name, each)


class Sparkles(Model):
    """ILE of 2 LSB at most: at code 383, one conversion in four gives 511."""

    def _spoil(self, words: NDArray[np.uint16]) -> NDArray[np.uint16]:
        chance = np.random.default_rng(self.chance.getrandbits(64))
        words[(words == 383) & (chance.random(len(words)) < 0.25)] = 511
        return super()._spoil(words)
