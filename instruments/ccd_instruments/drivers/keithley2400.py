"""The Keithley 2400 SourceMeter. It cannot time a pulse, and has no mode for large capacitors."""

import math
from typing import ClassVar

from ccd_instruments import Reading
from ccd_instruments.drivers import replies
from ccd_instruments.drivers.smu import MEASURED, Accuracy, Function, SmuReading, SourceMeter

_OVER_RANGE_BIT = 1 << 0
# Its limit, its over-voltage protection, and the limit that its measuring range sets.
_LIMIT_BITS = 1 << 3 | 1 << 4 | 1 << 16
_PROTECTION_STEPS_VOLTS = (20, 40, 60, 80, 100, 120, 160)
_SETTLING_S, _FAST_LINE_CYCLES = 3e-3, 0.1
# Below a line cycle it may be out by this fraction of its range as well, and more on two ranges.
_FAST_ERROR, _WORSE_FAST_ERROR, _WORSE_RANGES = 5e-5, 5e-4, (0.2, 1.0)


class Keithley2400(SourceMeter):
    models = ("MODEL 2400",)
    accuracy: ClassVar[Accuracy] = {
        "VOLT": {
            0.2: (12e-5, 300e-6),
            2.0: (12e-5, 300e-6),
            20.0: (15e-5, 1.5e-3),
            200.0: (15e-5, 1e-2),
        },
        "CURR": {
            1e-6: (29e-5, 300e-12),
            1e-5: (27e-5, 700e-12),
            1e-4: (25e-5, 6e-9),
            1e-3: (27e-5, 60e-9),
            1e-2: (35e-5, 600e-9),
            1e-1: (55e-5, 6e-6),
            1.0: (220e-5, 570e-6),
        },
    }
    _sense: Function = "CURR"
    _measure_range, _reading_cycles = 1e-4, _FAST_LINE_CYCLES

    def reset(self) -> None:
        self.forget_settings()
        # A reset's own off state holds the pin at 0 V, so the relay is opened first.
        self.exchange(
            *("*RST", "OUTP:SMOD HIMP", "SOUR:CLE:AUTO OFF", "SYST:RSEN ON"),
            *("SENS:FUNC:CONC OFF", "FORM:ELEM VOLT,CURR,STAT", "SYST:AZER:STAT OFF"),
        )

    def configure(
        self,
        source: Function,
        level: float,
        limit: float,
        load_farads: float,
        *,
        whole_cycles: bool = False,
    ) -> None:
        sense = self._sense = MEASURED[source]
        self._measure_range = self.range_for(sense, limit)
        self._reading_cycles = 1.0 if whole_cycles else _FAST_LINE_CYCLES
        volts, limit_header = abs(level if source == "VOLT" else limit), f"SENS:{sense}:PROT"
        relay_s = self._stage_off_state()
        self.stage("SOUR:VOLT:PROT", min(v for v in _PROTECTION_STEPS_VOLTS if v > volts))
        if self.stage("SOUR:FUNC", source) | self.stage("SENS:FUNC", f'"{sense}"'):
            self.forget_settings(limit_header)
        if self.stage(f"SOUR:{source}:RANG", self.range_for(source, level)):
            self.forget_settings(f"SOUR:{source}")
        self.stage(f"SOUR:{source}", float(level))
        if self.setting(limit_header) != f"{limit:.9g}":
            # The limit and a fixed range each bound the other, so the range is freed meanwhile.
            self.queue(f"SENS:{sense}:RANG:AUTO ON")
            self.stage(limit_header, float(limit))
            self.queue(f"SENS:{sense}:RANG {self._measure_range:g}")
        # One integration time serves both functions, and each has a zero of its own.
        if self.stage("SENS:CURR:NPLC", self._reading_cycles):
            self.queue("SYST:AZER:STAT ONCE")
        self.stage("SOUR:DEL", relay_s + _SETTLING_S)
        self.post(f"{limit_header}?", take=lambda found: self._confirm_limit(found[0], limit))

    def start(self) -> SmuReading:
        return self._parse(*self.exchange("OUTP ON", "READ?"))

    def measure_once(self) -> SmuReading:
        """It is one message, so a lost link cannot leave the output on."""
        reply, state = self.exchange("OUTP ON", "READ?", "OUTP OFF", "OUTP?")
        self._confirm_off(self._says_off(state))
        return self._parse(reply)

    def _parse(self, reply: str) -> SmuReading:
        span = self._measure_range
        with self.parsing():
            # The element that is sourced is only the programmed value.
            volts, amps, status = replies.listed(reply, 3)
            flags = replies.integer(status)
        measured = volts if self._sense == "VOLT" else amps
        value = self.reading(measured, self._sense, span, self._reading_cycles)
        if flags & _OVER_RANGE_BIT:
            value = Reading(math.copysign(math.inf, value))
        fast_error = span * (_WORSE_FAST_ERROR if span in _WORSE_RANGES else _FAST_ERROR)
        uncertainty = value.uncertainty + fast_error * (self._reading_cycles < 1)
        return SmuReading(Reading(value, uncertainty), limited=bool(flags & _LIMIT_BITS))
