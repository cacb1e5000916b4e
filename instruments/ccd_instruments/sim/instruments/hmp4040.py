"""A simulated Rohde & Schwarz HMP4040."""

from collections.abc import Iterator
from typing import ClassVar

from ccd_instruments.sim.instruments.base import Handler, Work
from ccd_instruments.sim.instruments.supply import Output, Range, SimulatedSupply
from ccd_instruments.sim.scpi_syntax import Request, ScpiError, split_outside_quotes

_CURRENT_LIMIT, _REGULATING, _TRIPPED = 1 << 0, 1 << 1, 1 << 9


class SimulatedHMP4040(SimulatedSupply):
    identity = "ROHDE&SCHWARZ,HMP4040,{},HW50020003/SW2.62"
    no_error = '0,"No error"'
    ranges: ClassVar = dict.fromkeys((1, 2, 3, 4), Range(32.05, 0.001, 10.01, 0.1, 32.5, 5e-3))
    command_s = 30e-3

    def define(self) -> None:
        super().define()
        self.query("[SOURce:]VOLTage:PROTection:TRIPped?", lambda output: output.voltage_tripped)
        self.on("[SOURce:]VOLTage:PROTection:CLEar", self._clear_trip)
        self.on("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?", self._condition)
        self.on("OUTPut:SELect", self._select)
        self.query("OUTPut:SELect?", lambda output: output.on or output.number in self._ready)
        self.on("OUTPut:GENeral", self._set_general)
        self.on("OUTPut:GENeral?", lambda _: self.show(self._any_on))
        for panel in ("SYSTem:LOCal", "SYSTem:REMote"):
            self.on(panel, lambda _: None)

    def reset(self) -> None:
        super().reset()
        # The outputs that wait for the general switch.
        self._ready: set[int] = set()

    def show(self, value: object) -> str:
        return f"{value:.3f}" if isinstance(value, float) else super().show(value)

    def chosen(self, request: Request) -> list[Output]:
        if request.channels is not None:
            raise ScpiError(-102)
        return super().chosen(request)

    @property
    def _any_on(self) -> bool:
        return any(output.on for output in self.outputs.values())

    def _parse(self, message: str) -> Iterator[tuple[Handler, Request]]:
        # No source shows it taking two commands in a message.
        if split_outside_quotes(message, ";")[1:]:
            raise ScpiError(-102)
        return super()._parse(message)

    def _select(self, request: Request) -> None:
        (output,), wanted = self.chosen(request), request.boolean()
        (self._ready.add if wanted else self._ready.discard)(output.number)
        self.change(output, "on", wanted and self._any_on)

    def _set_general(self, request: Request) -> None:
        self._ready.update(n for n, output in self.outputs.items() if output.on)
        for number in self._ready:
            self.change(self.outputs[number], "on", request.boolean())

    def _clear_trip(self, request: Request) -> Work:
        (output,) = self.chosen(request)
        yield self.command_s
        if output.voltage_tripped:
            self.change(output, "on", False)
            self.change(output, "voltage_tripped", False)
        return None

    def _condition(self, request: Request) -> Work:
        if (output := self.outputs.get(request.suffixes[0])) is None:
            raise ScpiError(-114)
        yield self.command_s
        limiting = self.limiting(output)
        if not output.active:
            return str(_TRIPPED * output.voltage_tripped)
        return str(_CURRENT_LIMIT if limiting else _REGULATING)


class SimulatedHMP4030(SimulatedHMP4040):
    identity = "HAMEG,HMP4030,{},HW50020001/SW2.51"
    ranges: ClassVar = dict.fromkeys((1, 2, 3), SimulatedHMP4040.ranges[1])
