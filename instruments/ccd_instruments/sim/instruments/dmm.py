"""What simulated multimeters share, and the Keysight 34461A. They measure DC volts."""

import math
from collections.abc import Generator, Sequence
from typing import ClassVar

from ccd_instruments.sim.elements import Branch, Capacitor, resistor
from ccd_instruments.sim.instruments.base import (
    OVERLOAD,
    SimulatedInstrument,
    Work,
    show,
)
from ccd_instruments.sim.scpi_syntax import Request, ScpiError

HI, LO = "dmm.HI", "dmm.LO"
_RANGES = (0.1, 1.0, 10.0, 100.0, 1000.0)
_RESOLUTION_PPM = {0.02: 100, 0.2: 10, 1.0: 3, 10.0: 1, 100.0: 0.3}
_TRIGGER_DELAY_S, _RANGE_CHANGE_S = 1.5e-3, 30e-3
VOLTS = "[SENSe:]VOLTage[:DC]"


def wired_terminals(name: str) -> tuple[str, str]:
    return f"{name}.wired.HI", f"{name}.wired.LO"


class SimulatedDmm(SimulatedInstrument):
    """A model adds the settings `nplc` and `autozero`, under its own headers."""

    function: ClassVar[str]
    accuracy: ClassVar[dict[float, tuple[float, float]]]
    """For each range: per cent of reading and per cent of range."""

    def define(self) -> None:
        is_wired = self.name in self.board.netlist.wired_meters
        self._ends = wired_terminals(self.name) if is_wired else (HI, LO)
        self.capacitors = (Capacitor(*self._ends, 100e-12),)
        self._memory: list[float] = []
        self.setting(f"{VOLTS}:RANGe[:UPPer]", "range", 10.0, _parse_range)
        self.on(f"{VOLTS}:RANGe[:UPPer]", self._fix_range)
        self.setting(f"{VOLTS}:RANGe:AUTO", "autorange", True, Request.boolean)
        self.setting("[SENSe:]FUNCtion[:ON]", "function", self.function, self._parse_function)
        self.on("READ?", self._read)
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("FETCh?", self._fetch)
        self.on("ABORt", lambda _: None)
        self.on("SYSTem:LFRequency?", lambda _: f"{self.world.mains.nominal_hz:+.0f}")

    @property
    def high_impedance(self) -> bool:
        raise NotImplementedError

    def branches(self, time: float) -> Sequence[Branch]:
        high = self.high_impedance and self.settings["range"] <= 10
        return (resistor(*self._ends, 2e10 if high else 10e6),)

    def _parse_function(self, request: Request) -> str:
        if request.string().upper().removesuffix(":DC") not in ("VOLT", "VOLTAGE"):
            raise ScpiError(-224)
        return self.function

    def _change_range(self, span: float) -> Generator[float, None, None]:
        if span != self.settings["range"]:
            self.store("range", span)
            yield _RANGE_CHANGE_S

    def _fix_range(self, request: Request) -> Work:
        yield from self._change_range(_parse_range(request))
        self.settings["autorange"] = False
        return None

    def _read(self, request: Request) -> Work:
        yield from self._initiate(request)
        return self._fetch(request)

    def _initiate(self, _: Request) -> Work:
        self._memory = []
        for _sample in range(self.settings.get("samples", 1)):
            self._memory.append(self.unless_frozen((yield from self._convert())))
        return None

    def _fetch(self, _: Request) -> str:
        if not self._memory:
            raise ScpiError(-230)
        return ",".join(map(show, self._memory))

    def _convert(self) -> Generator[float, None, float]:
        yield _TRIGGER_DELAY_S
        if self.settings["autorange"]:
            size, span = abs(self.world.volts(*self._ends)), self.settings["range"]
            if not 0.1 * span <= size <= 1.2 * span:
                fitting = (r for r in self.accuracy if size <= 1.2 * r)
                yield from self._change_range(next(fitting, 1000.0))
        span, aperture = self.settings["range"], self.settings["nplc"] * self.line_cycle_s
        yield aperture / 2
        volts = self.world.volts(*self._ends) + self.hum_in_reading(*self._ends, aperture)
        yield aperture / 2 + aperture * self.settings["autozero"]
        if abs(volts) > 1.2 * span:
            if self.settings["autorange"] and span < max(self.accuracy):
                yield from self._change_range(min(r for r in self.accuracy if r > span))
                return (yield from self._convert())
            return math.copysign(OVERLOAD, volts)
        of_reading, of_range = self.accuracy[span]
        reached = (ppm for n, ppm in _RESOLUTION_PPM.items() if n <= self.settings["nplc"])
        noise = self.world.noise.gauss(0, span * min(reached, default=300) * 1e-6 / 2)
        return self.miscalibrated(volts, span, of_reading / 100, span * of_range / 100) + noise


class Simulated34461A(SimulatedDmm):
    identity = "Keysight Technologies,34461A,{},A.03.03-03.15-03.03-00.52-04-03"
    function = '"VOLT"'
    accuracy: ClassVar = {
        0.1: (0.0050, 0.0035),
        1.0: (0.0040, 0.0007),
        10.0: (0.0035, 0.0005),
        100.0: (0.0045, 0.0006),
        1000.0: (0.0045, 0.0010),
    }
    _autozero, _high_impedance = f"{VOLTS}:ZERO:AUTO", f"{VOLTS}:IMPedance:AUTO"

    def define(self) -> None:
        super().define()
        self.setting(f"{VOLTS}:NPLCycles", "nplc", 10.0, _parse_cycles)
        self.setting(self._autozero, "autozero", True, Request.boolean)
        self.on(self._autozero, self._set_autozero)
        self.setting(self._high_impedance, "high_impedance", False, Request.boolean)
        self.setting("SAMPle:COUNt", "samples", 1, lambda r: round(r.number(1, 10_000, 1)))
        self.setting("DISPlay:TEXT[:DATA]", "text", '""', lambda r: f'"{r.string()}"')
        self.on(f"{VOLTS}:RESolution?", self._resolution)
        self.on("CONFigure[:VOLTage][:DC]", self._configure)
        self.on("MEASure[:VOLTage][:DC]?", self._measure)

    @property
    def high_impedance(self) -> bool:
        return bool(self.settings["high_impedance"])

    def _resolution(self, _: Request) -> str:
        return show(self.settings["range"] * _RESOLUTION_PPM[self.settings["nplc"]] * 1e-6)

    def _set_autozero(self, request: Request) -> Work:
        once = request.text().upper() == "ONCE"
        self.settings["autozero"] = not once and request.boolean()
        yield self.settings["nplc"] * self.line_cycle_s * once
        return None

    def _configure(self, request: Request) -> Work:
        self.settings.update(nplc=10.0, autozero=True, samples=1, autorange=True)
        if request.arguments and request.text().upper() not in ("AUTO", "DEF"):
            yield from self._fix_range(request)
        return None

    def _measure(self, request: Request) -> Work:
        yield from self._configure(request)
        return (yield from self._read(request))


def _parse_range(request: Request) -> float:
    wanted = abs(request.number(-1000, 1000, 10))
    return (
        0.1 if request.text().upper().startswith("MIN") else min(r for r in _RANGES if r >= wanted)
    )


def _parse_cycles(request: Request) -> float:
    wanted = request.number(0.02, 100, 10)
    return min(cycles for cycles in _RESOLUTION_PPM if cycles >= wanted)
