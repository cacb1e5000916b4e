"""A simulated HP 34401A, for DC volts."""

from collections.abc import Generator, Iterator
from typing import ClassVar

from ccd_instruments.sim.instruments.base import Handler
from ccd_instruments.sim.instruments.dmm import Simulated34461A
from ccd_instruments.sim.scpi_syntax import Request, ScpiError

_BUFFER_BYTES = 100
_SHORT_NOISE_VOLTS = 20e-6


class Simulated34401A(Simulated34461A):
    # Its serial is always 0, so the mark of a simulator goes last.
    identity = "HEWLETT-PACKARD,34401A,0,11-5-2 {}"
    variants: ClassVar = {
        "on_rs232": "it reads nothing until SYST:REM, and its buffer holds 100 characters",
    }
    _autozero, _high_impedance = "[SENSe:]ZERO:AUTO", "INPut:IMPedance:AUTO"

    def define(self) -> None:
        super().define()
        self._is_remote = False
        self.on("SYSTem:REMote", lambda _: self._set_remote(True))
        self.on("SYSTem:LOCal", lambda _: self._set_remote(False))
        self.on("ROUTe:TERMinals?", lambda _: "FRON")

    def restart(self) -> None:
        super().restart()
        self._is_remote = False

    def _set_remote(self, remote: bool) -> None:
        if "on_rs232" not in self.behaves:
            raise ScpiError(514, "Command allowed only with RS-232")
        self._is_remote = remote

    def _parse(self, message: str) -> Iterator[tuple[Handler, Request]]:
        if "on_rs232" in self.behaves and len(message) >= _BUFFER_BYTES:
            raise ScpiError(521, "Input buffer overflow")
        return super()._parse(message)

    def _convert(self) -> Generator[float, None, float]:
        if "on_rs232" in self.behaves and not self._is_remote:
            raise ScpiError(550, "Command not allowed in local")
        noise = self.world.noise.gauss(0, _SHORT_NOISE_VOLTS / 2) * (self.settings["nplc"] < 1)
        volts: float = yield from super()._convert()
        return float(volts + noise)
