"""LCR meters: the role, and the Keysight E4980A."""

from abc import abstractmethod
from typing import ClassVar

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.errors import InstrumentError
from ccd_instruments.reading import Reading

_TROUBLE = {
    -1: "has no reading",
    1: "is overloaded",
    3: "has its source overloaded",
    4: "cannot hold its level",
}


class Lcr(Instrument):
    """Measures capacitance. Its test signal has no DC bias, and is on only while it measures."""

    most_hz: ClassVar[float]
    source_ohms: ClassVar[float]
    """What limits the current of its test signal into a short."""

    @abstractmethod
    def measure_farads(self, hz: float, rms_volts: float) -> Reading:
        """The parallel capacitance across its terminals, with its leads and no correction."""

    @abstractmethod
    def switch_off(self) -> None: ...

    @abstractmethod
    def is_off(self) -> bool: ...


class KeysightE4980A(Lcr):
    models = ("E4980A", "E4980AL")
    # The most that every E4980AL reaches is 300 kHz.
    most_hz, source_ohms = 300e3, 100.0
    # At 50 mV and 100 kHz, with a metre of cable: a fraction of the reading, and farads.
    _ACCURACY = 0.003, 5e-15

    def reset(self) -> None:
        self.forget_settings()
        # A reset puts out 1 V, so that goes first. The station keeps its own open correction.
        self.exchange(
            *("*RST", "VOLT:LEV 0", "BIAS:STAT 0", "FORM ASC", "FUNC:IMP CPRP", "APER MED,1"),
            *("FUNC:IMP:RANG:AUTO 1", "CORR:OPEN:STAT 0", "CORR:SHOR:STAT 0"),
            *("TRIG:SOUR BUS", "INIT:CONT ON"),
            busy_seconds=2.0,
        )

    def switch_off(self) -> None:
        self.exchange("BIAS:STAT 0", "VOLT:LEV 0")

    def is_off(self) -> bool:
        bias, level = self.exchange("BIAS:STAT?", "VOLT:LEV?")
        with self.parsing():
            return not replies.boolean(bias) and replies.finite(level) == 0

    def measure_farads(self, hz: float, rms_volts: float) -> Reading:
        self.stage("FREQ", float(hz))
        # One message, so that a lost link cannot leave the signal on.
        (reply,) = self.exchange(
            f"VOLT:LEV {rms_volts:g}", "TRIG:IMM", "FETC?", "VOLT:LEV 0", busy_seconds=1.0
        )
        with self.parsing():
            farads, _, status = replies.listed(reply, 3)
            # Two of the bad states give numbers that look like any other.
            if code := replies.integer(status):
                problem = _TROUBLE.get(code, f"reports status {code}")
                raise InstrumentError(self.name, f"{problem}; check its four leads")
            value = replies.finite(farads)
        return Reading(value, abs(value) * self._ACCURACY[0] + self._ACCURACY[1])
