"""Source-measure units: the role, and the Keithley 2450."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Literal, NamedTuple

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.drivers.keithley import Keithley
from ccd_instruments.drivers.whole_cycles import pass_whole_cycles_around
from ccd_instruments.errors import InstrumentError
from ccd_instruments.reading import Reading

Function = Literal["VOLT", "CURR"]
Accuracy = Mapping[Function, Mapping[float, tuple[float, float]]]
MEASURED: dict[Function, Function] = {"VOLT": "CURR", "CURR": "VOLT"}
_OVER_RANGE = 1.05
# The accuracy of a current that is forced, on the ranges that a pulse uses.
_PULSE_ACCURACY = {1e-1: (25e-5, 15e-6), 1.0: (67e-5, 900e-6)}
_PULSE_LINE_CYCLES, _PULSE_DELAY_S = 0.01, 1e-3
_PROTECTION_STEPS_VOLTS = (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)
_FINE_BELOW_VOLTS, _USUAL_VOLTS = 0.25, 20.0
# The output relay settles in about 15 ms. The manual does not say that the firmware waits for it.
_RELAY_S = 0.017
_PULSE_MODEL = (
    'TRIG:LOAD "Empty"',
    'TRIG:BLOC:CONF:REC 1,"pulse",1',
    "TRIG:BLOC:SOUR:STAT 2,ON",
    f"TRIG:BLOC:DEL:CONS 3,{_RELAY_S}",
    'TRIG:BLOC:CONF:REC 4,"pulse",2',
    "TRIG:BLOC:MEAS 5",
    'TRIG:BLOC:CONF:REC 6,"pulse",1',
    "TRIG:BLOC:SOUR:STAT 7,OFF",
)


class SmuReading(NamedTuple):
    value: Reading
    # At its limit, the SMU is not forcing what was asked, yet the reading looks normal.
    limited: bool


class Smu(Instrument):
    """Forces a voltage or a current in either direction, and measures the other, with four wires.

    While it is off, its terminals are an open circuit.
    """

    accuracy: ClassVar[Accuracy]
    """For "VOLT" and "CURR", each range with a fraction of the reading and an offset."""
    noise: ClassVar[float] = 10e-6
    """Twice the deviation of readings one line cycle long, as a fraction of their range."""
    stable_farads = 20e-9
    """The most capacitance that it drives as it is."""
    most_farads = 20e-9
    """The most that `configure` can make it drive."""
    longest_pulse_s = math.inf
    """How long `pulse` can last, with the link cut at any moment. Infinite if it has no pulse."""
    least_pulse_amps = 0.0
    _whole_cycles = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        pass_whole_cycles_around(cls, "configure")
        # A pulse's length is a fact about one model and one sequence, so it is not inherited.
        if {"models", "pulse"} & vars(cls).keys() and "longest_pulse_s" not in vars(cls):
            cls.longest_pulse_s = math.inf

    @abstractmethod
    def configure(
        self,
        source: Function,
        level: float,
        limit: float,
        load_farads: float,
        *,
        whole_cycles: bool = False,
    ) -> None:
        """With the output off, set up to force `level` and to measure up to `limit`.

        A setting that is refused must raise before anything more is sent. With `whole_cycles` a
        reading integrates over a whole line cycle, which rejects mains hum.
        """

    @abstractmethod
    def switch_on(self) -> None: ...

    @abstractmethod
    def start(self) -> SmuReading:
        """Switch the output on, if it is not, and take one settled reading."""

    @abstractmethod
    def switch_off(self) -> None:
        """Open the output, whatever the state, and end anything that would switch it on again."""

    @abstractmethod
    def is_off(self) -> bool: ...

    def measure_once(self) -> SmuReading:
        """Output on, one reading, and output off, confirmed."""
        reading = self.start()
        self.switch_off()
        self._confirm_off(self.is_off())
        return reading

    def pulse(self, amps: float, limit_volts: float) -> tuple[SmuReading, Reading]:
        """Force a current for one reading, and return the voltage and that current.

        The SMU itself must end the pulse, whatever becomes of the link or the computer.
        """
        raise InstrumentError(self.name, "cannot time a pulse")

    def move_to(self, level: float) -> bool:
        """With the output on, go to a level no larger than the one configured, by the next reading.

        A driver that cannot returns False, and is switched off and configured again instead.
        """
        return False

    def allow_rest_at_zero(self, allowed: bool) -> None:
        """Say whether, after the next `configure`, it may rest at 0 V instead of opening.

        That spares the wait for an output relay, and its contacts. It may be on a powered chip
        meanwhile, so it must pass less current than it is configured for. `switch_off` still opens.
        """

    def rest(self) -> None:
        """Switch the output off and confirm it, leaving it at 0 V if that was allowed."""
        self.switch_off()

    def reaches(self, function: Function, value: float) -> bool:
        return abs(value) <= _OVER_RANGE * max(self.accuracy[function])

    def range_for(self, function: Function, value: float) -> float:
        ranges = self.accuracy[function]
        return min((r for r in ranges if r * _OVER_RANGE >= abs(value)), default=max(ranges))

    def reading(self, reply: str, function: Function, span: float, line_cycles: float) -> Reading:
        """A reply as a reading, with the uncertainty that `accuracy` and `noise` give it."""
        with self.parsing():
            value = replies.number(reply)
        if math.isnan(value):
            raise InstrumentError(self.name, "gave no reading; restart it")
        fraction, offset = self.accuracy[function][span]
        return Reading(value, abs(value) * fraction + offset + span * self.noise / line_cycles**0.5)

    def _confirm_limit(self, taken: str, limit: float) -> None:
        with self.parsing():
            if not math.isclose(replies.number(taken), limit, rel_tol=0.01):
                raise InstrumentError(self.name, f"set a limit of {taken}, not {limit:g}")

    def _confirm_off(self, off: bool) -> None:
        if not off:
            raise InstrumentError(self.name, "its output stays on; switch it off by hand")

    def _says_off(self, state: str) -> bool:
        with self.parsing():
            return not replies.boolean(state)


class SourceMeter(Smu):
    """The output of Keithley's SMUs, which is off either at 0 V or behind an open relay."""

    _rests_at_zero = False

    def switch_on(self) -> None:
        self.exchange("OUTP ON")

    def switch_off(self) -> None:
        self.forget_settings("OUTP:SMOD")
        (state,) = self.exchange("ABOR", "OUTP:SMOD HIMP", "OUTP OFF", "OUTP?")
        self._confirm_off(self._says_off(state))

    def is_off(self) -> bool:
        return self._says_off(self.exchange("OUTP?")[0])

    def allow_rest_at_zero(self, allowed: bool) -> None:
        self._rests_at_zero = allowed

    def rest(self) -> None:
        self._confirm_off(self._says_off(self.exchange("OUTP OFF", "OUTP?")[0]))

    def _stage_off_state(self) -> float:
        """Returns how long the next reading must wait for the output relay."""
        opens, self._rests_at_zero = not self._rests_at_zero, False
        return _RELAY_S * (self.stage("OUTP:SMOD", "HIMP" if opens else "NORM") or opens)


class Keithley2450(SourceMeter, Keithley):
    models = ("MODEL 2450",)
    accuracy: ClassVar[Accuracy] = {
        "VOLT": {
            0.2: (12e-5, 200e-6),
            2.0: (12e-5, 300e-6),
            20.0: (15e-5, 1e-3),
            200.0: (15e-5, 1e-2),
        },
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
    line_cycles = 0.1
    most_farads = 50e-6
    # The source delay, one reading and two changes of level, with room to spare.
    longest_pulse_s = 4.5e-3
    least_pulse_amps = 0.02
    _source: Function = "VOLT"
    _measure_range, _reading_cycles = 1e-4, line_cycles
    _has_pulse_list = False
    _settle_s = 0.0

    def reset(self) -> None:
        self.forget_settings()
        self._has_pulse_list = False
        # A reset's own off state holds the pin at 0 V, so the relay is opened first.
        self.exchange(
            "*RST", "OUTP:SMOD HIMP", f"SENS:CURR:NPLC {self.line_cycles}", "SENS:AZER:ONCE"
        )

    def hand_over(self) -> None:
        if self._has_pulse_list:
            self._has_pulse_list = False
            self.queue('SOUR:CONF:LIST:DEL "pulse"')
        super().hand_over()

    def configure(
        self,
        source: Function,
        level: float,
        limit: float,
        load_farads: float,
        *,
        whole_cycles: bool = False,
    ) -> None:
        """The settings are a message of their own. It is posted, so relays can move meanwhile."""
        sense, volts = MEASURED[source], abs(level if source == "VOLT" else limit)
        self._source, self._measure_range = source, self.range_for(sense, limit)
        whole = whole_cycles or self._whole_cycles
        self._reading_cycles = math.ceil(self.line_cycles) if whole else self.line_cycles
        limit_header, high_capacitance = self._limit_header, load_farads > self.stable_farads
        protection = f"PROT{min(v for v in _PROTECTION_STEPS_VOLTS if v > volts)}"
        if (self.setting("SOUR:VOLT:PROT"), self.setting("SOUR:FUNC")) != (protection, source):
            # The protection bounds the limit, so it is lifted while the two change.
            self.stage("SOUR:VOLT:PROT", "NONE")
            self.forget_settings(limit_header)
        switched = self.stage("SOUR:FUNC", source) | self.stage("SENS:FUNC", f'"{sense}"')
        relay_s = self._stage_off_state()
        self.stage(f"SENS:{sense}:RSEN", "ON")
        self.stage(f"SENS:{sense}:AZER", "OFF")
        self.stage(f"SENS:{sense}:NPLC", self._reading_cycles)
        self.stage(f"SOUR:{source}:READ:BACK", "OFF")
        self.stage(f"SOUR:{source}:HIGH:CAP", "ON" if high_capacitance else "OFF")
        switched |= self.stage(f"SOUR:{source}:RANG", self._source_range(source, level))
        switched |= self.stage(f"SENS:{sense}:RANG", self._measure_range)
        amps_range = self.range_for("CURR", limit if source == "VOLT" else level)
        self._settle_s = _settling_s(amps_range, high_capacitance)
        self.stage(f"SOUR:{source}:DEL", relay_s + self._settle_s)
        if switched:
            self.forget_settings(limit_header, f"SOUR:{source}")
        # A range change can move the limit, so it goes after them and is read back.
        if self.stage(f"SOUR:{source}", float(level)) | self.stage(limit_header, float(limit)):
            self.stage("SOUR:VOLT:PROT", protection)
            self.post(f"{limit_header}?", take=lambda found: self._confirm_limit(found[0], limit))
        else:
            self.post()
        if volts > 20 and self.exchange("OUTP:INT:TRIP?") != ["1"]:
            raise InstrumentError(self.name, "its interlock is open; plug in the fixture's cable")

    def move_to(self, level: float) -> bool:
        self.stage(f"SOUR:{self._source}:DEL", self._settle_s)
        self.stage(f"SOUR:{self._source}", float(level))
        return True

    def measure_once(self) -> SmuReading:
        """It is one message, so a lost link cannot leave the output on."""
        *reading, state = self.exchange("OUTP ON", *self._queries(), "OUTP OFF", "OUTP?")
        self._confirm_off(self._says_off(state))
        return self._parse(*reading)

    def pulse(self, amps: float, limit_volts: float) -> tuple[SmuReading, Reading]:
        """The trigger model closes the relay at 0 A, lets it settle, and then pulses the level."""
        self.configure("CURR", amps, limit_volts, load_farads=0.0)
        self.stage("SENS:VOLT:NPLC", _PULSE_LINE_CYCLES)
        self.stage("SOUR:CURR:DEL", _PULSE_DELAY_S)
        if not self._has_pulse_list:
            self.exchange('SOUR:CONF:LIST:CRE "pulse"', *['SOUR:CONF:LIST:STOR "pulse"'] * 2)
            self._has_pulse_list = True
        self.queue('SOUR:CONF:LIST:STOR "pulse",2')
        self.stage("SOUR:CURR", 0.0)
        # A message of its own: a model that lacks its last blocks must never be started.
        self.exchange('SOUR:CONF:LIST:STOR "pulse",1', *_PULSE_MODEL)
        reply, state = self.exchange("INIT", "*WAI", "FETC?", "OUTP?")
        self._confirm_off(self._says_off(state))
        volts = self.reading(reply, "VOLT", self._measure_range, _PULSE_LINE_CYCLES)
        fraction, offset = _PULSE_ACCURACY[self.range_for("CURR", amps)]
        forced = Reading(amps, abs(amps) * fraction + offset)
        # The limit's flag is gone by now, so the reading itself must tell.
        return SmuReading(volts, limited=abs(volts) > 0.98 * limit_volts), forced

    def start(self) -> SmuReading:
        return self._parse(*self.exchange("OUTP ON", *self._queries()))

    @property
    def _limit_header(self) -> str:
        return "SOUR:VOLT:ILIM" if self._source == "VOLT" else "SOUR:CURR:VLIM"

    def _queries(self) -> tuple[str, str]:
        return "READ?", f"{self._limit_header}:TRIP?"

    def _parse(self, reply: str, tripped: str) -> SmuReading:
        sense = MEASURED[self._source]
        value = self.reading(reply, sense, self._measure_range, self._reading_cycles)
        with self.parsing():
            return SmuReading(value, replies.boolean(tripped))

    def _source_range(self, source: Function, level: float) -> float:
        """Each step of range takes 10 ms, so 0 V and logic levels share one, good to 2.4 mV."""
        coarse = source == "VOLT" and not 0 < abs(level) < _FINE_BELOW_VOLTS
        return self.range_for(source, max(abs(level), _USUAL_VOLTS) if coarse else level)


def _settling_s(amps_range: float, high_capacitance: bool) -> float:
    """The delay that the instrument would choose by itself."""
    if high_capacitance:
        return 20e-3 if amps_range < 1e-3 else 5e-3
    return {1e-6: 3e-3, 1e-5: 2e-3}.get(amps_range, 1e-3)
