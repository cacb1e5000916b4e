"""The source-measure unit."""

import math
from typing import Literal, NamedTuple

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.errors import InstrumentError
from ccd_instruments.reading import Reading

Function = Literal["VOLT", "CURR"]

_OVER_RANGE = 1.05
# For each range: the fraction of a reading, and the offset, that it may be out by in a year.
_MEASURE_ACCURACY: dict[Function, dict[float, tuple[float, float]]] = {
    "VOLT": {0.2: (12e-5, 200e-6), 2.0: (12e-5, 300e-6), 20.0: (15e-5, 1e-3), 200.0: (15e-5, 1e-2)},
    "CURR": {
        1e-6: (25e-5, 300e-12),
        1e-5: (25e-5, 700e-12),
        1e-4: (20e-5, 6e-9),
        1e-3: (20e-5, 60e-9),
        1e-2: (20e-5, 600e-9),
        1e-1: (25e-5, 6e-6),
        1.0: (30e-5, 500e-6),
    },
}
# The same for a current that is forced, on the ranges that a pulse uses.
_PULSE_ACCURACY = {1e-1: (25e-5, 15e-6), 1.0: (67e-5, 900e-6)}
_PULSE_LINE_CYCLES = 0.01
_PROTECTION_STEPS_VOLTS = (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)
_FINE_BELOW_VOLTS, _USUAL_VOLTS = 0.25, 20.0
# Assumed noise, as a fraction of range, of a reading one line cycle long.
_NOISE = 10e-6


class SmuReading(NamedTuple):
    value: Reading
    # At its limit, the SMU is not forcing what was asked, yet the reading looks normal.
    limited: bool


class Keithley2450(Instrument):
    models = ("MODEL 2450",)
    line_cycles = 0.1
    # The output relay, up to 2 ms of source delay, and one reading, with room to spare.
    longest_pulse_s = 4.5e-3
    least_pulse_amps = 0.02
    # The most capacitance that it drives without its slower, high-capacitance mode.
    stable_farads = 20e-9
    _source: Function = "VOLT"
    _measure_range = 1e-4
    _reading_cycles = line_cycles

    def reset(self) -> None:
        (language,) = self.exchange("*LANG?")
        if language != "SCPI":
            raise InstrumentError(self.name, f"speaks {language}; set its command set to SCPI")
        self.forget_settings()
        # A reset's own off state holds the pin at 0 V, so the relay is opened first.
        self.exchange(
            "*RST", "OUTP:SMOD HIMP", f"SENS:CURR:NPLC {self.line_cycles}", "SENS:AZER:ONCE"
        )

    def switch_off(self) -> None:
        self._confirm_off(self.exchange("ABOR", "OUTP:SMOD HIMP", "OUTP OFF", "OUTP?")[0])

    def configure(
        self,
        source: Function,
        level: float,
        limit: float,
        load_farads: float,
        *,
        whole_cycles: bool = False,
    ) -> None:
        """Set up to force `level`, and to measure the other quantity, 4-wire, up to `limit`.

        This is a message of its own: a refused setting must not be followed by output on.
        It is posted, so relays can move meanwhile. With `whole_cycles` a reading integrates over
        a whole line cycle, which rejects mains hum.
        """
        sense: Function = "CURR" if source == "VOLT" else "VOLT"
        volts = abs(level if source == "VOLT" else limit)
        self._source, self._measure_range = source, _range_for(sense, limit)
        limit_header = f"SOUR:{source}:{_limit_name(source)}"
        switched = self.stage("SOUR:FUNC", source) | self.stage("SENS:FUNC", f'"{sense}"')
        self.stage("SOUR:VOLT:PROT", f"PROT{min(v for v in _PROTECTION_STEPS_VOLTS if v > volts)}")
        self.stage(f"SENS:{sense}:RSEN", "ON")
        self.stage(f"SENS:{sense}:AZER", "OFF")
        self._reading_cycles = math.ceil(self.line_cycles) if whole_cycles else self.line_cycles
        self.stage(f"SENS:{sense}:NPLC", self._reading_cycles)
        self.stage(f"SOUR:{source}:READ:BACK", "OFF")
        self.stage(f"SOUR:{source}:HIGH:CAP", "ON" if load_farads > self.stable_farads else "OFF")
        switched |= self.stage(f"SOUR:{source}:RANG", _source_range(source, level))
        switched |= self.stage(f"SENS:{sense}:RANG", self._measure_range)
        if switched:
            self.forget_settings(limit_header, f"SOUR:{source}")
        # A range change can move the limit, so it goes last and is read back.
        if self.stage(f"SOUR:{source}", float(level)) | self.stage(limit_header, float(limit)):
            self.post(f"{limit_header}?", take=lambda found: self._confirm_limit(found[0], limit))
        if volts > 20 and self.exchange("OUTP:INT:TRIP?") != ["1"]:
            raise InstrumentError(self.name, "its interlock is open; plug in the fixture's cable")

    def measure_once(self) -> SmuReading:
        """Output on, one reading, output off: one message, so a lost link cannot leave it on."""
        *reading, state = self.exchange("OUTP ON", *self._queries(), "OUTP OFF", "OUTP?")
        self._confirm_off(state)
        return self._parse(*reading)

    def pulse(self, amps: float, limit_volts: float) -> tuple[SmuReading, Reading]:
        """Force a current for one reading, and return the voltage and that current.

        The SMU's own trigger model ends the pulse, whatever becomes of the link or the computer.
        """
        self.configure("CURR", amps, limit_volts, load_farads=0.0)
        self.stage("SENS:VOLT:NPLC", _PULSE_LINE_CYCLES)
        # A message of its own: a model that lacks its last block must never be started.
        self.exchange(
            'TRIG:LOAD "Empty"',
            "TRIG:BLOC:SOUR:STAT 1,ON",
            "TRIG:BLOC:MEAS 2",
            "TRIG:BLOC:SOUR:STAT 3,OFF",
        )
        reading, state = self.exchange("INIT", "*WAI", "FETC?", "OUTP?")
        self._confirm_off(state)
        # The limit's flag is gone by now, so the reading itself must tell.
        volts = self._parse(reading, "0", line_cycles=_PULSE_LINE_CYCLES).value
        fraction, offset = _PULSE_ACCURACY[_range_for("CURR", amps)]
        forced = Reading(amps, abs(amps) * fraction + offset)
        return SmuReading(volts, limited=abs(volts) > 0.98 * limit_volts), forced

    def switch_on(self) -> None:
        self.exchange("OUTP ON")

    def start(self) -> SmuReading:
        """Turn the output on and leave it on, with one reading."""
        return self._parse(*self.exchange("OUTP ON", *self._queries()))

    def _queries(self) -> tuple[str, str]:
        return "READ?", f"SOUR:{self._source}:{_limit_name(self._source)}:TRIP?"

    def _parse(self, reading: str, tripped: str, *, line_cycles: float = 0.0) -> SmuReading:
        with self.parsing():
            value, limited = replies.number(reading), replies.boolean(tripped)
        if math.isnan(value):
            raise InstrumentError(self.name, "gave no reading; restart it")
        sense: Function = "CURR" if self._source == "VOLT" else "VOLT"
        fraction, offset = _MEASURE_ACCURACY[sense][self._measure_range]
        noise = self._measure_range * _NOISE / math.sqrt(line_cycles or self._reading_cycles)
        return SmuReading(Reading(value, abs(value) * fraction + offset + noise), limited)

    def _confirm_limit(self, taken: str, limit: float) -> None:
        with self.parsing():
            if not math.isclose(replies.number(taken), limit, rel_tol=0.01):
                raise InstrumentError(self.name, f"set a limit of {taken}, not {limit:g}")

    def _confirm_off(self, state: str) -> None:
        with self.parsing():
            if replies.boolean(state):
                raise InstrumentError(self.name, "its output stays on; switch it off by hand")


def _limit_name(source: Function) -> str:
    return "ILIM" if source == "VOLT" else "VLIM"


def _source_range(source: Function, level: float) -> float:
    """Each step of range takes 10 ms, so 0 V and logic levels share one, good to 2.4 mV."""
    coarse = source == "VOLT" and not 0 < abs(level) < _FINE_BELOW_VOLTS
    return _range_for(source, max(abs(level), _USUAL_VOLTS) if coarse else level)


def _range_for(function: Function, value: float) -> float:
    ranges = _MEASURE_ACCURACY[function]
    return min((r for r in ranges if r * _OVER_RANGE >= abs(value)), default=max(ranges))
