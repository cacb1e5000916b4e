"""What the simulated Keithleys with a touch screen share."""

from collections.abc import Iterator
from typing import ClassVar

from ccd_instruments.sim.instruments.base import Handler, SimulatedInstrument
from ccd_instruments.sim.scpi_syntax import Request, ScpiError


class SimulatedKeithley(SimulatedInstrument):
    no_error = '0,"No error;0;0 0"'
    error_format = '{number},"{text};1;1970/01/01 00:00:00.000"'
    variants: ClassVar = {
        "speaks_tsp": "its command set is TSP, so it takes only common commands, one a message",
        "keeps_dead_socket": "after a cut link it serves no other, until its release port is used",
    }

    def define(self) -> None:
        super().define()
        self.on("*LANG?", lambda _: "TSP" if "speaks_tsp" in self.behaves else "SCPI")
        self.on("*LANG", self._set_language)

    def _set_language(self, request: Request) -> None:
        request.choice("SCPI")

    def _parse(self, message: str) -> Iterator[tuple[Handler, Request]]:
        if "speaks_tsp" in self.behaves and (";" in message or not message.startswith("*")):
            raise ScpiError(-285, "TSP Syntax error")
        return super()._parse(message)
