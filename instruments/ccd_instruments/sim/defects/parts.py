"""Defects of what a chip is made of: its bond wires, its elements and their values."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, TypeVar

from ccd_instruments.sim.defects.base import Defective, number
from ccd_instruments.sim.elements import Branch, Capacitor, resistor
from ccd_instruments.sim.specimen import Specimen
from ccd_instruments.sim.world import World

Element = TypeVar("Element", bound=Branch | Capacitor)


def shape_of(element: Branch | Capacitor) -> str:
    """Of an element of a model's `structure`. All that its `behaviour` yields are drivers."""
    if isinstance(element, Capacitor):
        return "capacitor"
    return "resistor" if -element.least == element.most == math.inf else "diode"


class PinDefects(Defective):
    FORMS: ClassVar = {
        "pins_swapped:PIN:PIN": "two bond wires are crossed",
        "pins_leak:NODE:NODE:OHMS": "a resistance joins two pins",
    }

    def __init__(
        self, world: World, specimen: Specimen, socket: Mapping[int, str], log: list[str]
    ) -> None:
        crossed = dict(socket)
        for kind, pins in map(self._parse_fault, specimen.faults):
            if kind == "pins_swapped":
                pairs = itertools.product(*(self.PINS[pin] for pin in pins))
                a, b = min(pairs, key=lambda pair: abs(pair[0] - pair[1]))
                crossed[a], crossed[b] = (socket.get(n, f"socket.{n}") for n in (b, a))
        super().__init__(world, specimen, crossed, log)

    def _ties_and_shorts(self, socket: Mapping[int, str]) -> list[Branch]:
        return super()._ties_and_shorts(socket) + [
            resistor(self.node(a), self.node(b), float(ohms))
            for a, b, ohms in self.planted("pins_leak")
        ]


class ElementDefects(Defective):
    FORMS: ClassVar = {
        "element_open:SHAPE:NODE:NODE": "a diode, resistor, capacitor or driver is missing",
        "element_scaled:SHAPE:NODE:NODE:FACTOR": "it passes so many times its current",
        "source_scaled:NODE:NODE:FACTOR": "a driver gives so many times its volts",
        "parameter:NAME:NUMBER": "a parameter has this value",
    }

    def __init__(
        self, world: World, specimen: Specimen, socket: Mapping[int, str], log: list[str]
    ) -> None:
        planted = map(self._parse_fault, specimen.faults)
        values = {given[0]: number(given[1]) for kind, given in planted if kind == "parameter"}
        specimen = replace(specimen, settings={**specimen.settings, **values})
        super().__init__(world, specimen, socket, log)

    def structure(self) -> Iterator[Branch | Capacitor]:
        for element in super().structure():
            yield from self._as_made(shape_of(element), element)

    def behaviour(self) -> Iterator[Branch]:
        for branch in super().behaviour():
            for a, b, factor in self._scaled_sources:
                if (branch.a, branch.b) == (a, b):
                    branch = branch._replace(volts=branch.volts * float(factor))
            yield from self._as_made("driver", branch)

    def _as_made(self, shape: str, element: Element) -> Iterable[Element]:
        factor = self._element_factors.get((shape, element.a, element.b))
        if factor is None:
            return [element]
        return [_scaled(element, factor)] if factor else []

    @cached_property
    def _scaled_sources(self) -> list[tuple[str, ...]]:
        return self.planted("source_scaled")

    @cached_property
    def _element_factors(self) -> dict[tuple[str, ...], float]:
        scaled = {given[:3]: float(given[3]) for given in self.planted("element_scaled")}
        return scaled | dict.fromkeys(self.planted("element_open"), 0.0)


def _scaled(element: Element, factor: float) -> Element:
    if isinstance(element, Capacitor):
        return element._replace(farads=element.farads * factor)
    assert isinstance(element, Branch)
    least, most = element.least * factor, element.most * factor
    return element._replace(ohms=element.ohms / factor, least=least, most=most)
