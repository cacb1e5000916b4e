"""Bad µPD16520s. Each docstring names the statement that the chip breaks."""

from functools import partial

from testplans.upd16520.model import Model

from ccd_instruments.sim import Branch


class NoMiddleAtHighVdd2a(Model):
    """Function table, with VDD2a up to 4 V: above 2.5 V, TO3 stays LOW in place of VMa."""

    def _state(self, output: str) -> str:
        state = super()._state(output)
        starved = (output, state) == ("TO3", "middle") and self.volts("VDD2a") > 2.5
        return "low" if starved else state


class NoReadDuringShutter(Model):
    """Function table: while SUBI is LOW, TO4 gives VMa in place of VH."""

    def _is_high(self, pin: str) -> bool:
        return super()._is_high(pin) or (pin == "PG4" and not super()._is_high("SUBI"))


class ThresholdIgnoresVcc(Model):
    """VIL up to 0.3 VCC, with VCC up to 5.5 V: BI3 switches at 1.2 V whatever VCC is."""

    def pin_thresholds(self, pin: str) -> tuple[float, float]:
        return (1.18, 1.22) if pin == "BI3" else super().pin_thresholds(pin)


class LateEndOfRead(Model):
    """Delays of 200 ns at most: TO6 leaves VH 320 ns after PG6 rises. Its other edges are good."""

    def on_edge(self, pin: str, high: bool) -> None:
        if pin == "PG6" and high:
            self.later(320e-9, partial(self._shift, pin, high))
        else:
            super().on_edge(pin, high)


class SlowAfterRecentEdge(Model):
    """Delays of 200 ns at most: BO4 takes 600 ns if BI4 last moved less than 3 µs before."""

    _moved_at = -1.0

    def on_edge(self, pin: str, high: bool) -> None:
        if pin == "BI4" and self.time - self._moved_at < 3e-6:
            self.later(600e-9, partial(self._shift, pin, high))
        else:
            super().on_edge(pin, high)
        if pin == "BI4":
            self._moved_at = self.time


class WeakReturnFromRead(Model):
    """Edges of 500 ns at most: TO2's middle switch sinks only 30 mA, so VH to VMa takes 2 µs."""

    def _switches_of(self, pin: str) -> dict[str, Branch]:
        switches = super()._switches_of(pin)
        if pin == "TO2":
            switches["middle"] = switches["middle"]._replace(most=30e-3)
        return switches


class DipsWithAnotherChannel(Model):
    """Function table: BO1 drops to VSS for 300 ns whenever TI6 moves."""

    _dipping = False

    def on_edge(self, pin: str, high: bool) -> None:
        super().on_edge(pin, high)
        if pin == "TI6":
            self.later(90e-9, partial(self._dip, True))
            self.later(390e-9, partial(self._dip, False))

    def _dip(self, dipping: bool) -> None:
        self._dipping, self._closed = dipping, None

    def _state(self, output: str) -> str:
        return "low" if output == "BO1" and self._dipping else super()._state(output)


class WeakLevelShifter(Model):
    """Operating range: TO5 stays LOW with VCC under 2.3 V while VDD1 is 26 V or more above VSS."""

    def _state(self, output: str) -> str:
        stalled = self.volts("VCC") < 2.3 and self.volts("VDD1") - self.volts("VSS") > 26
        return "low" if output == "TO5" and stalled else super()._state(output)
