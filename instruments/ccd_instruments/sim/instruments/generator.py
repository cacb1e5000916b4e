"""Simulated Keysight 33622A and 33522B."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from ccd_instruments.sim.board import Board
from ccd_instruments.sim.instruments.base import OVERLOAD, SimulatedInstrument, Work, show
from ccd_instruments.sim.scpi_syntax import Request, ScpiError
from ccd_instruments.sim.video import Wave

_CHANGE_S = 20e-3
_SOURCE_OHMS, _MOST_OPEN_VOLTS = 50.0, 10.0
_SHAPES = ("SINusoid", "SQUare", "RAMP", "PULSe", "DC")


@dataclass(frozen=True)
class OutputSettings:
    """Levels are as the panel shows them: what a load of `load_ohms` would get."""

    on: bool = False
    load_ohms: float = 50.0
    shape: str = "SIN"
    hz: float = 1e3
    amplitude: float = 0.1
    offset: float = 0.0
    limited: bool = False
    low_limit: float = -5.0
    high_limit: float = 5.0
    symmetry: float = 100.0
    duty: float = 50.0
    phase: float = 0.0

    @property
    def open_gain(self) -> float:
        return 1 + _SOURCE_OHMS / self.load_ohms

    @property
    def low(self) -> float:
        return self.offset - self.amplitude / 2 * (self.shape != "DC")

    @property
    def high(self) -> float:
        return self.offset + self.amplitude / 2 * (self.shape != "DC")

    def between(self, low: float, high: float) -> "OutputSettings":
        return replace(self, amplitude=max(high - low, 1e-3), offset=(high + low) / 2)


class Simulated33500(SimulatedInstrument):
    variants: ClassVar = {"dc_ignores_amplitude": "a level's amplitude need not fit the limits"}
    dac_bits: ClassVar[int]
    most_hz: ClassVar[dict[str, float]]

    def define(self) -> None:
        def number(low: float, high: float) -> Callable[[Request], float]:
            return lambda request: request.number(low, high)

        volts = number(-_MOST_OPEN_VOLTS, _MOST_OPEN_VOLTS)
        for pattern, field, parse in (
            ("FUNCtion", "shape", lambda request: request.choice(*_SHAPES)),
            ("FREQuency", "hz", number(1e-6, max(self.most_hz.values()))),
            ("PHASe", "phase", number(-360, 360)),
            ("VOLTage", "amplitude", number(1e-3, 2 * _MOST_OPEN_VOLTS)),
            ("VOLTage:OFFSet", "offset", volts),
            ("VOLTage:HIGH", "high", volts),
            ("VOLTage:LOW", "low", volts),
            ("VOLTage:LIMit:HIGH", "high_limit", volts),
            ("VOLTage:LIMit:LOW", "low_limit", volts),
            ("VOLTage:LIMit:STATe", "limited", Request.boolean),
            ("FUNCtion:RAMP:SYMMetry", "symmetry", number(0, 100)),
            ("FUNCtion:SQUare:DCYCle", "duty", number(0.01, 99.99)),
        ):
            self._field(f"[SOURce#:]{pattern}", field, parse)
        self._field("OUTPut#[:STATe]", "on", Request.boolean)
        self._field("OUTPut#:LOAD", "load_ohms", _load_ohms)

    def reset(self) -> None:
        super().reset()
        self.channels = {1: OutputSettings(), 2: OutputSettings()}
        self._feed()

    def move_to(self, board: Board) -> None:
        for number in self.channels:
            self.board.take_wave(number, None)
        super().move_to(board)
        self._feed()

    def live_outputs(self) -> list[str]:
        return [f"{self.name}.{n}" for n, channel in self.channels.items() if channel.on]

    def _field(self, pattern: str, field: str, parse: Callable[[Request], object]) -> None:
        self.on(pattern, partial(self._write, field, parse))
        self.on(f"{pattern}?", partial(self._read, field))

    def _read(self, field: str, request: Request) -> str:
        value = getattr(self.channels[self._number(request)], field)
        return show(OVERLOAD if value == math.inf else value)

    def _write(self, field: str, parse: Callable[[Request], object], request: Request) -> Work:
        number, value = self._number(request), parse(request)
        before = self.channels[number]
        if value == getattr(before, field):
            return None
        wanted = _changed(before, field, value)
        yield _CHANGE_S
        self.channels[number] = allowed = self._clamped(wanted)
        self._feed()
        if allowed != wanted:
            raise ScpiError(-221)
        return None

    def _number(self, request: Request) -> int:
        if request.suffixes[0] not in self.channels:
            raise ScpiError(-114)
        return request.suffixes[0]

    def _clamped(self, channel: OutputSettings) -> OutputSettings:
        most = _MOST_OPEN_VOLTS / channel.open_gain
        floor, ceiling = (
            (channel.low_limit, channel.high_limit) if channel.limited else (-most, most)
        )
        checked = channel if "dc_ignores_amplitude" in self.behaves else replace(channel, shape="")
        if checked.low < floor - 1e-9 or checked.high > ceiling + 1e-9:
            ends = (min(max(end, floor), ceiling) for end in (checked.low, checked.high))
            channel = channel.between(*ends)
        return replace(channel, hz=min(channel.hz, self.most_hz.get(channel.shape, channel.hz)))

    def _feed(self) -> None:
        for number, channel in self.channels.items():
            low, high = (
                self.miscalibrated(end * channel.open_gain, number, 0.01, 2e-3)
                for end in (channel.low, channel.high)
            )
            wave = Wave(channel.shape, low, high, channel.hz, channel.symmetry / 100, self.dac_bits)
            self.board.take_wave(number, wave if channel.on else None)


class Simulated33622A(Simulated33500):
    identity = "Agilent Technologies,33622A,{},A.02.03-3.15-03-64-02"
    dac_bits = 14
    most_hz: ClassVar = {"SIN": 120e6, "SQU": 100e6, "PULS": 100e6, "RAMP": 800e3}


class Simulated33522B(Simulated33500):
    identity = "Agilent Technologies,33522B,{},5.02-3.15-2.00-58-00"
    dac_bits = 16
    most_hz: ClassVar = {"SIN": 30e6, "SQU": 30e6, "PULS": 30e6, "RAMP": 200e3}


def _load_ohms(request: Request) -> float:
    return math.inf if request.text().upper() in ("INF", "INFINITY") else request.number(1, 1e4)


def _changed(channel: OutputSettings, field: str, value: object) -> OutputSettings:
    if field in ("low", "high") and isinstance(value, float):
        # The other end gives way.
        if field == "low":
            return channel.between(value, max(channel.high, value + 1e-3))
        return channel.between(min(channel.low, value - 1e-3), value)
    changed = replace(channel, **{field: value})  # type: ignore[arg-type]
    if field != "load_ohms":
        return changed
    if channel.limited:
        raise ScpiError(-221)
    # The output stays as it is, and the numbers on the panel follow the load.
    scale = channel.open_gain / changed.open_gain
    levels = ("amplitude", "offset", "low_limit", "high_limit")
    return replace(changed, **{name: getattr(channel, name) * scale for name in levels})
