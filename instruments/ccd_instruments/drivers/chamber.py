"""Chambers and air streams, which bring the socket to a temperature."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar

from ccd_instruments.device import Device
from ccd_instruments.drivers.replies import Identity
from ccd_instruments.errors import InstrumentError

_SAME_CELSIUS, _MOST_LINES = 0.11, 6


class Chamber(Device, ABC):
    """Holds the chip at a temperature. It stays on between units, so the next need not wait."""

    _window: tuple[float, float] | None = None

    @abstractmethod
    def set_celsius(self, celsius: float) -> None:
        """Head for a temperature, and return once the controller has taken it."""

    @abstractmethod
    def read_celsius(self) -> float:
        """What the controller's sensor measures now."""

    def expect(self, least: float, most: float) -> None:
        """From now on, `confirm` demands a temperature between these."""
        self._window = least, most

    def confirm(self) -> None:
        if self._window and not self._window[0] <= (now := self.read_celsius()) <= self._window[1]:
            raise InstrumentError(
                self.name,
                f"reads {now:.1f} °C, outside {self._window[0]:g} to {self._window[1]:g} °C; "
                "check its door and its air, and test the chip again",
            )


class _Controller(Chamber):
    """One command a message, and no error queue: so each setting is read back."""

    maker: ClassVar[str]
    _identity = ""

    def connect(self) -> Identity:
        self.link.close()
        self.send("*IDN?")
        self._identity = self._next_line(lambda line: line.count(",") != 3)
        fields = [each.strip().strip('"') for each in self._identity.split(",")]
        if len(fields) != 4 or not fields[0].upper().startswith(self.maker):
            self.link.close()
            raise InstrumentError(
                self.name,
                f"{self.address} answers as {self._identity[:80]!r}, not as a {self.maker}; "
                "correct its model or address in station.toml",
            )
        return Identity(*fields)

    def _query(self, query: str) -> str:
        """The identity is asked next. If that is what comes, the answer before it was fresh."""
        if not self.link.is_open or not self._identity:
            self.connect()
        self.send(query)
        answer = self._next_line(lambda line: line == self._identity)
        self.send("*IDN?")
        if self._next_line(lambda line: line == answer) != self._identity:
            raise self._garbled(answer, query)
        return answer

    def _number(self, query: str) -> float:
        answer = self._query(query)
        try:
            return float(answer)
        except ValueError:
            raise self._garbled(answer, query) from None

    def _set(self, header: str, value: float) -> None:
        self.send(f"{header} {value:g}")
        if not abs((found := self._number(f"{header}?")) - value) < _SAME_CELSIUS:
            raise InstrumentError(
                self.name,
                f"holds {header} {found:g} after being given {value:g}; check the limits on its "
                "front panel",
            )

    def _garbled(self, answer: str, query: str) -> InstrumentError:
        self.link.close()
        problem = f"sent a garbled reply ({answer[:60]!r} to {query}); check its cable"
        return InstrumentError(self.name, problem)

    def _next_line(self, is_stray: Callable[[str], bool]) -> str:
        """Pass over blank lines, and over one that is a greeting or has come twice."""
        strays = 0
        for _ in range(_MOST_LINES):
            # On a serial line, a ThermoStream may ask for service with a lone ^.
            line = self.link.read_line().replace("^", "").strip()
            if line and (strays or not is_stray(line)):
                break
            strays += bool(line)
        return line


class ThermoStream(_Controller):
    """It is never reset, since `*RST` would widen the air's limits that its owner has set."""

    maker = "TEMPTRONIC"
    link_options: ClassVar = {"pause_s": 0.05}
    _blowing = False

    def set_celsius(self, celsius: float) -> None:
        if self.address.upper().startswith("ASRL"):
            self.send("%RM")
        self._blowing = True
        # It has a set point each for hot, ambient and cold air.
        self._set("SETN", 0 if celsius > 30 else 2 if celsius < 20 else 1)
        self._set("SETP", round(celsius, 1))
        self.send("COOL 1")
        self._set("HEAD", 1)
        self.send("FLOW 1")

    def read_celsius(self) -> float:
        if errors := self._number("EROR?"):
            problem = f"reports the error {errors:g}; check its air supply and its sensors"
            raise InstrumentError(self.name, problem)
        if not self._number("FLWR?") > 0:
            raise InstrumentError(self.name, "blows no air; check its air supply")
        return self._number("TEMP?")

    def close(self) -> None:
        """Lift the head, so that the chip can be changed."""
        if self._blowing:
            self._blowing = False
            with suppress(InstrumentError):
                self.send("FLOW 0")
                self._set("HEAD", 0)
        super().close()


class WatlowF4T(_Controller):
    """Which output runs the chamber is its builder's choice, so the operator starts it."""

    maker = "WATLOW"
    _LOOP = ":SOURCE:CLOOP1"

    def set_celsius(self, celsius: float) -> None:
        degrees = celsius * 1.8 + 32 if self._in_fahrenheit() else celsius
        self._set(f"{self._LOOP}:SPOINT", round(degrees, 1))

    def read_celsius(self) -> float:
        degrees = self._number(f"{self._LOOP}:PVALUE?")
        return (degrees - 32) / 1.8 if self._in_fahrenheit() else degrees

    def _in_fahrenheit(self) -> bool:
        if (unit := self._query(query := ":UNIT:TEMPERATURE?").upper()) not in ("C", "F"):
            raise self._garbled(unit, query)
        return unit == "F"
