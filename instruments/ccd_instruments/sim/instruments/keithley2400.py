"""A simulated Keithley 2400. It shares the 2450's physics, and none of its commands."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

from ccd_instruments.sim.instruments.base import OVERLOAD, SimulatedInstrument, Work, show
from ccd_instruments.sim.instruments.smu import KEYWORDS, OTHER, Simulated2450
from ccd_instruments.sim.scpi_syntax import HeaderTree, Request, ScpiError

_ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
_NOT_A_NUMBER = 9.91e37
_OVER_RANGE_BIT, _COMPLIANCE_BIT = 1 << 0, 1 << 3
_PROTECTION_VOLTS = (20, 40, 60, 80, 100, 120, 160)


class Simulated2400(Simulated2450):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,{},C30   Mar 17 2006 09:29:29/A02  /K/J"
    no_error, error_format = '0,"No error"', SimulatedInstrument.error_format
    variants: ClassVar = {
        "does_not_wait_for_relay": Simulated2450.variants["does_not_wait_for_relay"]
    }
    accuracy: ClassVar = {
        "VOLT": {
            0.2: (0.020, 600e-6, 0.012, 300e-6),
            2.0: (0.020, 600e-6, 0.012, 300e-6),
            20.0: (0.020, 2.4e-3, 0.015, 1.5e-3),
            200.0: (0.020, 24e-3, 0.015, 10e-3),
        },
        "CURR": {
            1e-6: (0.035, 600e-12, 0.029, 300e-12),
            1e-5: (0.033, 2e-9, 0.027, 700e-12),
            1e-4: (0.031, 20e-9, 0.025, 6e-9),
            1e-3: (0.034, 200e-9, 0.027, 60e-9),
            1e-2: (0.045, 2e-6, 0.035, 600e-9),
            1e-1: (0.066, 20e-6, 0.055, 6e-6),
            1.0: (0.270, 900e-6, 0.220, 570e-6),
        },
    }

    def define(self) -> None:
        # The 2450's settings are kept, and its commands thrown away.
        common, self._tree = self._tree, HeaderTree()
        super().define()
        self._tree = common
        self._defaults |= {"VOLT read back": False, "CURR read back": False}
        self.setting("SOURce:FUNCtion[:MODE]", "source", "VOLT", self._parse_function)
        self.setting("[SENSe:]FUNCtion[:ON]", "sense", '"CURR:DC"', self._parse_sense)
        self.setting("[SENSe:]FUNCtion:CONCurrent", "concurrent", True, Request.boolean)
        self.setting("OUTPut[:STATe]", "output", False, Request.boolean)
        self.on("OUTPut[:STATe]", lambda request: self._set_output(request.boolean()))
        self.on("OUTPut:SMODe", self._set_both_off_states)
        self.on("OUTPut:SMODe?", lambda _: show(self.settings["VOLT off"]))
        self.setting("SOURce:CLEar:AUTO", "auto off", False, Request.boolean)
        self.setting("SOURce:VOLTage:PROTection[:LEVel]", "protection", "NONE", _parse_protection)
        self.setting("ROUTe:TERMinals", "terminals", "FRON", self._parse_terminals)
        self.setting("FORMat:ELEMents", "elements", "VOLT,CURR,RES,TIME,STAT", _parse_elements)
        self.setting("TRIGger:COUNt", "count", 1, lambda request: round(request.number(1, 1)))
        self.on("SYSTem:RSENse", partial(self._set_both, "4-wire", self._parse_sensing))
        self.on("SOURce:DELay", partial(self._set_both, "delay", self._parse_delay))
        self.on("SYSTem:AZERo[:STATe]", self._set_autozero)
        self.on("READ?", self._read_elements)
        self.on("ABORt", lambda _: None)
        for f, keyword in KEYWORDS.items():
            self._define_commands(f, f"SOURce:{keyword}", f"[SENSe:]{keyword}[:DC]")
            self.on(f"MEASure:{keyword}[:DC]?", partial(self._measure, f))

    def _define_commands(self, f: str, source: str, sense: str) -> None:
        level = f"{source}[:LEVel][:IMMediate][:AMPLitude]"
        self.setting(level, f"{f} level", 0.0, partial(self._parse_level, f))
        limit = f"{OTHER[f]} limit"
        header = f"{sense}:PROTection[:LEVel]"
        self.setting(header, limit, self._defaults[limit], partial(self._parse_compliance, f))
        for side, header in (("source", f"{source}:RANGe"), ("sense", f"{sense}:RANGe")):
            key = f"{f} {side} range"
            self.on(f"{header}[:UPPer]?", partial(self._show_setting, key))
            self.on(f"{header}[:UPPer]", partial(self._set_range, f, side))
            self.setting(f"{header}:AUTO", f"{f} {side} auto", True, Request.boolean)
        self.on(f"{sense}:NPLCycles", partial(self._set_both, "nplc", _parse_cycles))
        self.on(f"{sense}:NPLCycles?", partial(self._show_setting, f"{f} nplc"))

    def _show_setting(self, key: str, _: Request) -> str:
        return show(self.settings[key])

    def _set_both(
        self, key: str, parse: Callable[[str, Request], object], request: Request
    ) -> None:
        for f in KEYWORDS:
            self.store(f"{f} {key}", parse(f, request))

    def _set_autozero(self, request: Request) -> Work:
        if request.text().upper() == "ONCE":
            return (yield from self._zero_once(request))
        self._set_both("autozero", lambda *_: request.boolean(), request)
        return None

    def _parse_compliance(self, f: str, request: Request) -> float:
        limit = request.number(min(self.accuracy[f]) / 1000, 1.05 * max(self.accuracy[f]))
        key = f"{f} sense range"
        if not self.settings[f"{f} sense auto"] and limit < self.settings[key] / 1000:
            raise ScpiError(822, "Too small for sense range")
        self.store(key, min(self.settings[key], self._fitting(f, limit)))
        return limit

    def _set_range(self, f: str, side: str, request: Request) -> Work:
        span, limit = self._parse_range(f, request), self.settings[f"{OTHER[f]} limit"]
        if side == "sense" and self.settings["source"] == f:
            raise ScpiError(823, "Invalid with source read-back on")
        if side == "sense" and span > self._fitting(f, limit):
            raise ScpiError(824, "Cannot exceed compliance range")
        yield from self._fix_range(f, side, request)
        self.store(f"{OTHER[f]} limit", limit)  # Unlike the 2450's, it stays where it is.
        return None

    def _measure(self, f: str, request: Request) -> Work:
        self.store("sense", f'"{f}:DC"')
        yield from self._set_output(True)
        return (yield from self._read_elements(request))

    def _read_elements(self, request: Request) -> Work:
        settings, f, source = self.settings, self._sensed, self.settings["source"]
        if not (settings["output"] or settings["auto off"]):
            raise ScpiError(803, "Not permitted with OUTPUT off")
        yield from self._set_output(True)
        value = float((yield from self._read(request)) or 0)
        if settings[f"{f} nplc"] < 1 and abs(value) < OVERLOAD:
            span = settings[f"{f} sense range"]
            error = span * (5e-4 if span in (0.2, 1.0) else 5e-5)
            value = self.miscalibrated(value, ("fast", f, span), 0.0, error)
        status = _OVER_RANGE_BIT * (abs(value) >= OVERLOAD) | _COMPLIANCE_BIT * self._limited(
            source
        )
        found = {source: settings[f"{source} level"], f: value}
        found |= {"TIME": self.world.now, "STAT": status}
        yield from self._set_output(not settings["auto off"])
        elements = settings["elements"].split(",")
        return ",".join(f"{found.get(each, _NOT_A_NUMBER):+.6E}" for each in elements)


def _parse_cycles(_: str, request: Request) -> float:
    return request.number(0.01, 10, 1)


def _parse_protection(request: Request) -> str:
    wanted = request.number(0, 210)
    return next((f"PROT{volts}" for volts in _PROTECTION_VOLTS if volts >= wanted), "NONE")


def _parse_elements(request: Request) -> str:
    """They come in a fixed order, whatever order they are asked in."""
    asked = {request.choice(*_ELEMENTS, index=n) for n in range(len(request.arguments))}
    return ",".join(each for each in ("VOLT", "CURR", "RES", "TIME", "STAT") if each in asked)
