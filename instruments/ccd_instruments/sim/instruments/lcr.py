"""A simulated Keysight E4980A, which measures what is between its HI terminal and ground."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ccd_instruments.sim.elements import GND, Branch, Capacitor
from ccd_instruments.sim.instruments.base import OVERLOAD, SimulatedInstrument, Work
from ccd_instruments.sim.scpi_syntax import Request

HI = "lcr.HI"
_SOURCE_OHMS, _CABLE_FARADS = 100.0, 18e-12
_APERTURES_S = {"SHOR": 8e-3, "MED": 90e-3, "LONG": 220e-3}
_GAIN_ERROR, _OFFSET_FARADS, _NOISE_FARADS = 0.003, 3e-15, 1e-15
_NO_DATA, _OVERLOADED, _LEVEL_NOT_HELD = -1, 1, 4


class SimulatedE4980A(SimulatedInstrument):
    identity = "Keysight Technologies,E4980A,{},A.02.10"
    variants: ClassVar = {"loses_level": "its status is +4, beside numbers that look as usual"}
    capacitors = (Capacitor(HI, GND, _CABLE_FARADS),)

    def define(self) -> None:
        self.setting("FREQuency[:CW]", "hz", 1e3, lambda r: r.number(20, 2e6))
        self.setting("VOLTage[:LEVel]", "rms", 1.0, lambda r: r.number(0, 2))
        self.setting("BIAS:STATe", "biased", False, Request.boolean)
        self.setting("BIAS:VOLTage[:LEVel]", "bias", 0.0, lambda r: r.number(0, 2))
        self.setting("FUNCtion:IMPedance[:TYPE]", "function", "CPD", _parse_function)
        self.setting("FUNCtion:IMPedance:RANGe:AUTO", "autorange", True, Request.boolean)
        self.setting("APERture", "aperture", "MED,+1", _parse_aperture)
        self.setting("FORMat[:DATA]", "format", "ASC", lambda r: r.choice("ASCii"))
        self.setting("TRIGger:SOURce", "trigger", "INT", lambda r: r.choice("INTernal", "BUS"))
        self.setting("INITiate:CONTinuous", "continuous", False, Request.boolean)
        for kind in ("OPEN", "SHORt"):
            self.setting(f"CORRection:{kind}:STATe", kind, False, Request.boolean)
        self.on("TRIGger[:IMMediate]", self._trigger)
        self.on("FETCh[:IMPedance][:FORMatted]?", self._fetch)

    def reset(self) -> None:
        super().reset()
        self._last = _reply(OVERLOAD, OVERLOAD, _NO_DATA)

    def live_outputs(self) -> list[str]:
        return [self.name] * bool(self.settings["rms"] or self.settings["biased"])

    def branches(self, time: float) -> Sequence[Branch]:
        """A chip's ratings are judged at the trough of the test signal, where it has least room."""
        settings = self.settings
        volts = settings["bias"] * settings["biased"] - math.sqrt(2) * settings["rms"]
        return (Branch(HI, GND, _SOURCE_OHMS, volts),)

    def _trigger(self, _: Request) -> Work:
        mode, count = self.settings["aperture"].split(",")
        yield _APERTURES_S[mode] * int(count)
        self._last = self._measure()
        return None

    def _fetch(self, request: Request) -> Work:
        if self.settings["trigger"] == "INT":
            yield from self._trigger(request)
        return self._last

    def _measure(self) -> str:
        self.world.catch_up()
        if not self.settings["rms"]:
            return _reply(OVERLOAD, OVERLOAD, _OVERLOADED)
        circuit, hz = self.world.circuit, self.settings["hz"]
        amps = np.zeros(len(circuit.nodes), np.complex128)
        amps[circuit.nodes[HI]] = 1.0
        siemens = 1 / complex(circuit.phasors(hz, amps)[circuit.nodes[HI]]) - 1 / _SOURCE_OHMS
        farads = siemens.imag / (2 * math.pi * hz)
        farads = self.miscalibrated(farads, "farads", _GAIN_ERROR, _OFFSET_FARADS)
        farads += self.world.noise.gauss(0, _NOISE_FARADS)
        loss = siemens.real / siemens.imag
        second = loss if self.settings["function"] == "CPD" else 1 / max(siemens.real, 1e-12)
        return _reply(farads, second, _LEVEL_NOT_HELD * ("loses_level" in self.behaves))


def _reply(first: float, second: float, status: int) -> str:
    return f"{first:+.5E},{second:+.5E},{status:+d}"


def _parse_function(request: Request) -> str:
    return request.choice("CPD", "CPRP")


def _parse_aperture(request: Request) -> str:
    count = round(request.number(1, 256, index=1)) if request.arguments[1:] else 1
    return f"{request.choice('SHORt', 'MEDium', 'LONG')},{count:+d}"
