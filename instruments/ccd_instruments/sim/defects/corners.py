"""Behaviour that is lost while a supply pin's magnitude is below or above a level."""

from collections.abc import Callable, Iterator
from typing import ClassVar

from ccd_instruments.sim.converter import ConverterChip
from ccd_instruments.sim.defects.base import Defective
from ccd_instruments.sim.elements import Branch
from ccd_instruments.sim.video import Pixels

Swing = Callable[[str], tuple[float, float]]


class CornerDefects(Defective):
    FORMS: ClassVar = {
        "corner_dead:PIN:PIN:SIDE:VOLTS": "the first pin neither drives nor listens",
        "corner_open:NODE:NODE:PIN:SIDE:VOLTS": "a driver is missing",
        "corner_register:REGISTER:PIN:SIDE:VOLTS": "no word reaches a register",
    }

    _lost_pins: frozenset[str] = frozenset()
    _last_fed: tuple[Pixels | None, Swing] | None = None

    def planted(self, kind: str) -> list[tuple[str, ...]]:
        lost = [(pin,) for pin in self._lost_pins] if kind == "dead" else []
        return super().planted(kind) + lost

    def behaviour(self) -> Iterator[Branch]:
        missing = self._in_corner("corner_open")
        for branch in super().behaviour():
            if branch[:2] not in missing and self._lost_pins.isdisjoint(branch[:2]):
                yield branch

    def as_heard(self, address: int, data: int) -> tuple[int, int] | None:
        lost = (str(address),) in self._in_corner("corner_register")
        return None if lost else super().as_heard(address, data)

    def feed(self, pixels: Pixels | None, swing: Swing) -> None:
        self._last_fed = pixels, swing
        lost = set(map(self.node, self._lost_pins))
        super().feed(pixels and pixels.renamed(lambda node: [node] * (node not in lost)), swing)

    def sense(self, time: float) -> None:
        lost = frozenset(pin for (pin,) in self._in_corner("corner_dead"))
        if lost != self._lost_pins:
            self._lost_pins = lost
            self._on_pins_lost()
        super().sense(time)

    def _on_pins_lost(self) -> None:
        for pin, volts in self._driven.items():
            self._see(pin, volts)
        if self._last_fed:
            now = self.time
            self.feed(*self._last_fed)
            self.time = now

    def _see(self, pin: str, volts: float) -> None:
        if pin not in self._lost_pins:
            super()._see(pin, volts)

    def _in_corner(self, kind: str) -> list[tuple[str, ...]]:
        """What the faults of a kind have taken away, at the supplies as they now are."""
        return [
            tuple(what)
            for *what, rail, side, volts in self.planted(kind)
            if (abs(self.volts(rail)) < float(volts)) == (side == "below")
        ]


class DataCornerDefects(CornerDefects, ConverterChip):
    def crossing_seconds(self, pin: str, volts: float) -> tuple[float, float] | None:
        """An output that lacks one of its drivers makes no edges."""
        halved = any(pin in ends for ends in self._in_corner("corner_open"))
        return None if halved else super().crossing_seconds(pin, volts)

    def _on_pins_lost(self) -> None:
        self._on_rewiring()
        super()._on_pins_lost()
