"""A simulated ThermoStream and Watlow F4T. Their rates and their sensors' errors are assumed."""

import math
from collections.abc import Iterator
from typing import ClassVar

from ccd_instruments.sim.heat import ROOM_CELSIUS
from ccd_instruments.sim.instruments.base import Handler, SimulatedInstrument
from ccd_instruments.sim.scpi_syntax import Request, ScpiError

_SENSOR_KELVINS = 0.5


class SimulatedChamber(SimulatedInstrument):
    lag_s: ClassVar[float]

    def define(self) -> None:
        self._start, self._since, self._goal = ROOM_CELSIUS, 0.0, ROOM_CELSIUS
        self.world.air_celsius = self.air_celsius
        for lacking in ("SYSTem:ERRor[:NEXT]?", "*OPC?", "*WAI"):
            self.on(lacking, _undefined)

    def air_celsius(self, time: float) -> float:
        left = math.exp(-max(time - self._since, 0.0) / self.lag_s)
        return self._goal + (self._start - self._goal) * left

    def head_for(self, celsius: float) -> None:
        self.world.catch_up()
        self._start, self._since = self.air_celsius(self.world.now), self.world.now
        self._goal = ROOM_CELSIUS if "stays_at_room" in self.behaves else celsius

    def sensed_celsius(self) -> float:
        air = self.air_celsius(self.world.now)
        return self.miscalibrated(air, "sensor", 0.0, _SENSOR_KELVINS)


class SimulatedThermoStream(SimulatedChamber):
    identity = "TEMPTRONIC,TP04300A,{},Ver 3.2.0"
    lag_s = 3.0
    variants: ClassVar = {"stays_at_room": "its heater and its chiller do nothing"}

    def define(self) -> None:
        super().define()
        self._set_points = [125.0, 25.0, -55.0]
        for header, least, most, default in (
            *(("SETN", 0, 2, 1), ("FLOW", 0, 1, 0), ("HEAD", 0, 1, 0), ("COOL", 0, 1, 0)),
            *(("LLIM", -99, 25, -60), ("ULIM", 25, 225, 205), ("DUTM", 0, 1, 0)),
            *(("WNDW", 0.1, 9.9, 3), ("SOAK", 0, 9999, 30)),
        ):
            self._whole(header, least, most, default)
        self.on("SETP", self._set_point)
        self.on("SETP?", lambda _: f"{self._set_points[round(self.settings['SETN'])]:.1f}")
        for query in ("TEMP?", "TMPA?"):
            self.on(query, lambda _: f"{self.sensed_celsius():.1f}")
        self.on("FLWR?", lambda _: f"{10 * self.settings['FLOW']:g}")
        self.on("EROR?", lambda _: "0")

    def _whole(self, header: str, least: float, most: float, default: float) -> None:
        def change(request: Request) -> None:
            self.settings[header] = request.number(least, most)
            self._blow()

        self.setting(header, header, default, lambda _: None)
        self.on(header, change)
        self.on(f"{header}?", lambda _: f"{self.settings[header]:g}")

    def _set_point(self, request: Request) -> None:
        limits = self.settings["LLIM"], self.settings["ULIM"]
        self._set_points[round(self.settings["SETN"])] = request.number(*limits)
        self._blow()

    def _blow(self) -> None:
        settings = self.settings
        goal = self._set_points[round(settings["SETN"])]
        goal = goal if settings["COOL"] else max(goal, ROOM_CELSIUS)
        self.head_for(goal if settings["FLOW"] and settings["HEAD"] else ROOM_CELSIUS)


class SimulatedF4T(SimulatedChamber):
    identity = '"Watlow Electric","F4T1L2EAA2E1017",{},"4.08"'
    lag_s = 60.0
    variants: ClassVar = {
        "stays_at_room": "nobody has started the chamber",
        "celsius": "its network port is set to °C, and not to °F",
    }

    def define(self) -> None:
        super().define()
        self.on("UNIT:TEMPerature?", lambda _: "C" if "celsius" in self.behaves else "F")
        self.on("SOURce:CLOop#:SPOint", self._set_point)
        self.on("SOURce:CLOop#:SPOint?", lambda _: self._in_its_unit(self._set_celsius))
        self.on("SOURce:CLOop#:PVALue?", lambda _: self._in_its_unit(self.sensed_celsius()))
        self._set_celsius = ROOM_CELSIUS

    def _parse(self, message: str) -> Iterator[tuple[Handler, Request]]:
        if ";" in message:
            raise ScpiError(-102)
        return super()._parse(message)

    def _set_point(self, request: Request) -> None:
        degrees = request.number(-200, 500)
        celsius = degrees if "celsius" in self.behaves else (degrees - 32) / 1.8
        self._set_celsius = min(max(celsius, -42.0), 130.0)
        self.head_for(self._set_celsius)

    def _in_its_unit(self, celsius: float) -> str:
        return f"{celsius if 'celsius' in self.behaves else celsius * 1.8 + 32:.2f}"


def _undefined(_: Request) -> None:
    raise ScpiError(-113)
