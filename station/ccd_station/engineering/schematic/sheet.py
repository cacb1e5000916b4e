"""The parts that have been placed, and the nets that join them."""

import math
from collections import Counter
from typing import NamedTuple

from ccd_station.config.fixture import Component, Fixture
from ccd_station.config.part import GND, Part
from ccd_station.engineering.schematic import catalogue, passives
from ccd_station.engineering.schematic.catalogue import Item
from ccd_station.errors import RefusedError

FIVE_VOLTS, LOGIC_VOLTS, REFERENCE = "board.5V", "board.3V3", "board.reference"
REFERENCE_VOLTS = 4.096
_COILS_ON_A_DRIVER = 10


class Placed(NamedTuple):
    reference: str
    item: Item
    # What it is there for.
    use: str
    nets: tuple[str, ...]
    # Ohms, farads or henries; of the first diode of a string, what the whole string drops.
    value: float | Component | None = None


class Sheet:
    def __init__(self, part: Part, fixture: Fixture) -> None:
        self.part, self.fixture = part, fixture
        self.placed: list[Placed] = []
        # A fixture with no chain is built by hand.
        self.leaded = not fixture.chain
        self._packages: Counter[str] = Counter()
        self._sections: Counter[Item] = Counter()
        self._open_package: dict[Item, str] = {}
        self._coils: Counter[str] = Counter()
        self._inner_nets = 0

    def place(
        self, item: Item, use: str, *nets: str, value: float | Component | None = None
    ) -> None:
        if self._sections[item] % item.per_package == 0:
            self._packages[item.letter] += 1
            self._open_package[item] = f"{item.letter}{self._packages[item.letter]}"
        self._sections[item] += 1
        joined = tuple(GND if net in self.fixture.grounded else net for net in nets)
        self.placed.append(Placed(self._open_package[item], item, use, joined, value))

    def new_net(self) -> str:
        self._inner_nets += 1
        return f"net.{self._inner_nets}"

    def resistor(
        self, use: str, a: str, b: str, ohms: float, tolerance: float = 0.01, volts: float = 0.0
    ) -> None:
        """`volts` is the most that stands across it, where that is enough to warm it."""
        item = passives.resistor(ohms, tolerance, volts**2 / ohms, self.leaded)
        self.place(item, use, a, b, value=ohms)

    def capacitor(
        self, use: str, a: str, b: str, farads: float, tolerance: float = 0.1, volts: float = 0.0
    ) -> None:
        item = passives.capacitor(farads, tolerance, volts, self.leaded)
        self.place(item, use, a, b, value=farads)

    def level(self, use: str, volts: float) -> str:
        """A net that is held at these volts."""
        return self.divide(use, REFERENCE, volts / REFERENCE_VOLTS)

    def divide(self, use: str, source: str, share: float) -> str:
        """A net that has this share of another's volts."""
        if not 0 < share < 1:
            raise RefusedError(
                f"fixture.toml: a level of the {use} is beyond what the reference circuit can "
                "make; that part needs a design of your own, so leave it out of the file for now"
            )
        net, (upper, lower) = self.new_net(), passives.divider(share)
        self.resistor(use, source, net, upper, 0.001)
        self.resistor(use, net, GND, lower, 0.001)
        return net

    def relay(
        self,
        item: Item,
        use: str,
        control: str,
        common: str,
        *,
        makes: str = "",
        breaks: str = "",
        coil_supply: str = FIVE_VOLTS,
    ) -> None:
        """A relay that joins `common` to `makes` while `control` is HIGH, or else to `breaks`."""
        driver, place = divmod(self._coils[control], _COILS_ON_A_DRIVER)
        self._coils[control] += 1
        coil = f"coil.{control}.{driver}"
        if place == 0:
            self.place(catalogue.RELAY_DRIVER, "relay driver", control, coil)
        ends = (makes or self.new_net(), breaks or self.new_net())
        self.place(item, use, coil_supply, coil, common, *ends)

    def most_volts(self, *nodes: str) -> float:
        """The furthest from ground that these nodes go: a rail's corners, or a pin's rating."""
        return max(map(self._most_volts, nodes))

    def _most_volts(self, node: str) -> float:
        part = self.part
        pin = next((name for name in (node, *node.split(".")) if name in part.pins), GND)
        if pin in part.rails:
            return max(abs(c.get(pin, 0)) for c in (part.nominal, *part.corners.values()))
        bounds = [
            abs(bound)
            for rating in part.ratings
            if pin in rating.pins and rating.reference == GND
            for bound in (rating.least_volts, rating.most_volts)
            if bound is not None and math.isfinite(bound)
        ]
        return 0.0 if pin == GND else max(bounds, default=max(map(abs, part.nominal.values())))
