"""Bad TDA9991HLs. Each docstring names the statement that the chip breaks."""

from collections.abc import Iterator, Sequence

from testplans.tda9991hl.model import CONTROL, REGULATORS, THREE_STATE, Model

from ccd_instruments.sim import Branch


class StartNeverReturns(Model):
    """Note 13: once START is LOW, it stays so when HFB, NS or CAPNS falls below 80 %."""

    def on_step(self) -> None:
        was_ready = self._ready
        super().on_step()
        if was_ready and self._converting:
            self._ready, self._starting_since = True, None


class DeafWhilePwdIsHigh(Model):
    """General description: the bus is not available in the power-down that PWD sets."""

    def on_edge(self, pin: str, high: bool) -> None:
        if not (self.level["PWD"] and pin in ("SEN", "SCLK")):
            super().on_edge(pin, high)


class CaresAboutD4(Model):
    """Table 3, where D4 of latch 5 is a don't care: it sets the top bit of SH."""

    def _level(self, pin: str, data: int) -> float:
        return super()._level(pin, data | data >> 1 & 8 if pin == "SH" else data)


class DrivesHighInThreeState(Model):
    """3-state leakage of 1 µA at most: B3 is only let go while VB3 is HIGH."""

    def behaviour(self) -> Iterator[Branch]:
        yield from super().behaviour()
        if self._ready and self.latches[CONTROL] & THREE_STATE and self._high["B3"]:
            yield from self._driving_lines(["B3"])


class CaphHasAFloor(Model):
    """CAPH at most 2.75 V above HFB: it does not follow HFB below 12.5 V."""

    def _retarget(self) -> None:
        super()._retarget()
        self._targets["CAPH"] = max(self._targets["CAPH"], 12.5)


class WeakSfdAtHighCodes(Model):
    """SFD within 5 % at up to 20 mA: from code 12 it can give only 10 mA."""

    def _regulators(self) -> Iterator[Branch]:
        weak = self.latches[REGULATORS["SFD"].latch] & 15 >= 12
        for branch in super()._regulators():
            yield branch._replace(least=-10e-3) if weak and branch.a == "SFD" else branch


class HfbFollowsCaph(Model):
    """Ripple rejection of 60 dB from 0 Hz: HFB passes 3 % of what CAPH does, which is 30 dB."""

    def _regulators(self) -> Iterator[Branch]:
        passed = 0.03 * max(round(self.volts("CAPH"), 3) - self._targets["HFB"] - 2.6, 0)
        for branch in super()._regulators():
            yield branch._replace(volts=branch.volts + passed) if branch.a == "VBE" else branch


class NoHighAtLowHfb(Model):
    """The drivers switch between 0 V and an HFB of 8 to 15 V: under 9.5 V, A2 stays LOW."""

    def _driving_lines(self, lines: Sequence[str]) -> Iterator[Branch]:
        for line, branch in zip(lines, super()._driving_lines(lines), strict=True):
            starved = line == "A2" and self.volts("HDA") < 9.5
            yield self._line_drivers[line, False] if starved else branch
