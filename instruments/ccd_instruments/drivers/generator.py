"""Waveform generators, driving loads of high impedance."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import ClassVar, Literal, NamedTuple

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.errors import InstrumentError
from ccd_instruments.reading import Reading

Shape = Literal["level", "triangle", "square"]
_FUNCTIONS = {"level": "DC", "triangle": "RAMP", "square": "SQU"}
_LEAST_AMPLITUDE = 2e-3


class Wave(NamedTuple):
    """Volts into an open circuit. A level has `low` equal to `high`, and no frequency."""

    shape: Shape
    low: float
    high: float
    hz: float = 0.0


class Generator(Instrument):
    """Has two outputs, 1 for video and 2 for a clock. It also defines `switch_off` and `is_off`."""

    most_hz: ClassVar[dict[Shape, float]]
    """The highest frequency of each shape."""

    @abstractmethod
    def preset(self, channel: int, wave: Wave, limits: tuple[float, float]) -> None:
        """Prepare a wave on an output that is off, so that a similar one starts sooner later."""

    @abstractmethod
    def play(self, channel: int, wave: Wave, limits: tuple[float, float]) -> None:
        """Put out a wave. The instrument itself then refuses any level beyond `limits`."""

    def holds(self, channel: int, volts: float) -> bool:
        """Whether an output is known to be on at this steady level already."""
        return False

    @abstractmethod
    def quieten(self, but: Collection[int] = ()) -> None:
        """Begin to stop every output that is playing a wave, except those in `but`.

        A steady level is left on, because it disturbs nothing.
        """

    @abstractmethod
    def accuracy(self, volts: float) -> Reading:
        """A level that was asked for, with how far the output may be from it."""


class Keysight33500(Generator):
    _CHANNELS = (1, 2)

    def reset(self) -> None:
        self.forget_settings()
        # A reset assumes a 50 Ω load, and an open one would get twice each level.
        self.queue("*RST")
        for n in self._CHANNELS:
            self.stage(f"OUTP{n}:LOAD", "INF")
            self.stage(f"SOUR{n}:FUNC", "DC")

    def switch_off(self) -> None:
        self._begin_switching_off(self._CHANNELS)
        self.collect()

    def is_off(self) -> bool:
        states = self.exchange(*(f"OUTP{n}?" for n in self._CHANNELS))
        with self.parsing():
            return not any(map(replies.boolean, states))

    def quieten(self, but: Collection[int] = ()) -> None:
        on = [n for n in self._CHANNELS if n not in but and self.setting(f"OUTP{n}") == "1"]
        for n in on:
            # Video comes as a level next, so this spares switching it off and on again.
            if self.setting(f"SOUR{n}:FUNC") == "RAMP":
                self.stage(f"SOUR{n}:FUNC", "DC")
        if moving := [n for n in on if not self._is_steady(f"SOUR{n}")]:
            self._begin_switching_off(moving)
        else:
            self.post()

    def holds(self, channel: int, volts: float) -> bool:
        source = f"SOUR{channel}"
        is_on = self.setting(f"OUTP{channel}") == "1" and self._is_steady(source)
        return is_on and self.setting(f"{source}:VOLT:OFFS") == f"{volts:.9g}"

    def _is_steady(self, source: str) -> bool:
        return self.setting(f"{source}:FUNC") == "DC"

    def _begin_switching_off(self, channels: Sequence[int]) -> None:
        self.forget_settings(*(f"OUTP{n}" for n in channels))
        commands = (*(f"OUTP{n} 0" for n in channels), *(f"OUTP{n}?" for n in channels))
        self.post(*commands, take=self._confirm_off)

    def _confirm_off(self, states: list[str]) -> None:
        with self.parsing():
            if any(map(replies.boolean, states)):
                raise InstrumentError(self.name, "an output stays on; switch it off by hand")

    def preset(self, channel: int, wave: Wave, limits: tuple[float, float]) -> None:
        source = f"SOUR{channel}"
        self.stage(f"OUTP{channel}:LOAD", "INF")
        self._stage_levels(source, wave, limits)
        self.stage(f"{source}:FUNC:RAMP:SYMM", 50)
        # In an order in which no setting conflicts with one that is still to change.
        if wave.shape == "triangle":
            self.stage(f"{source}:FREQ", float(wave.hz))
        self.stage(f"{source}:FUNC", _FUNCTIONS[wave.shape])
        if wave.shape != "level":
            self.stage(f"{source}:FREQ", float(wave.hz))
            self.stage(f"{source}:VOLT", float(wave.high - wave.low))

    def play(self, channel: int, wave: Wave, limits: tuple[float, float]) -> None:
        self.preset(channel, wave, limits)
        if not self._staged and self.setting(f"OUTP{channel}") == "1":
            return
        (load,) = self.exchange(f"OUTP{channel}:LOAD?")
        with self.parsing():
            if replies.number(load) < 1e6:
                problem = "expects a 50 Ω load, and would double each level; leave its panel alone"
                raise InstrumentError(self.name, problem)
        # The output goes on in a later message, since an error does not stop the rest of one.
        if self.stage(f"OUTP{channel}", 1):
            self.exchange()

    def accuracy(self, volts: float) -> Reading:
        # The millivolt of the data sheet is into 50 Ω.
        return Reading(volts, 0.01 * abs(volts) + 2e-3)

    def _stage_levels(self, source: str, wave: Wave, limits: tuple[float, float]) -> None:
        """Go small, then move the offset. Even a level's unused amplitude must fit the limits."""
        offset = (wave.low + wave.high) / 2
        low, high = limits[0] - _LEAST_AMPLITUDE / 2, limits[1] + _LEAST_AMPLITUDE / 2
        bounds = {f"{source}:VOLT:LIM:LOW": low, f"{source}:VOLT:LIM:HIGH": high}
        limits_move = any(self.setting(header) != f"{v:.9g}" for header, v in bounds.items())
        room = 2 * min(offset - low, high - offset)
        if wave.shape != "level":  # The chip's ratings were checked for this wave alone.
            room = min(room, wave.high - wave.low)
        if limits_move or float(self.setting(f"{source}:VOLT") or "inf") > room + 1e-9:
            self.stage(f"{source}:VOLT", _LEAST_AMPLITUDE)
        if limits_move:
            self.stage(f"{source}:VOLT:LIM:STAT", 0)
        self.stage(f"{source}:VOLT:OFFS", offset)
        for header, volts in bounds.items():
            self.stage(header, volts)
        self.stage(f"{source}:VOLT:LIM:STAT", 1)


class Keysight33522B(Keysight33500):
    models = ("33522B",)
    most_hz: ClassVar = {"level": 0.0, "triangle": 200e3, "square": 30e6}


class Keysight33622A(Keysight33500):
    models = ("33622A",)
    most_hz: ClassVar = {"level": 0.0, "triangle": 800e3, "square": 100e6}
