"""What a fixture's wiring adds to the circuit without being asked: its [parasitics], as built."""

import math
import random

from ccd_instruments.sim.elements import Branch, Capacitor, inductor, resistor
from ccd_instruments.sim.mains import Mains
from ccd_station.config.fixture import Fixture
from ccd_station.config.parasitics import Parasitics, column_relay
from ccd_station.config.part import GND, Part

# What a fixture gets that states no parasitics.
_TRACK_FARADS, _INSULATION_OHMS, _RELAY_OHMS, _PATH_OHMS = 4e-12, 2e9, 0.02, 0.7
# A built fixture has from this share of a budget to all of it.
_LEAST_SHARE = 0.6
# A sense wire carries no current, so its relay drops nothing.
_SENSE_OHMS = 1e-4
# Above this, wiring loses more than it stores, so it cannot ring.
_LOSSY_HZ = 1e9


class Strays:
    def __init__(self, part: Part, fixture: Fixture, chance: random.Random) -> None:
        self._fixture, self._chance = fixture, chance
        budget = fixture.parasitics
        pins = [pin for pin in part.pins if self._net(pin) != GND]
        least_ohms = budget.insulation_ohms if budget else _INSULATION_OHMS
        self.branches = [resistor(pin, GND, least_ohms * chance.uniform(1, 4)) for pin in pins]
        self.capacitors = [
            Capacitor(pin, GND, self.within(fixture.stray_on(pin)) if budget else _TRACK_FARADS)
            for pin in pins
        ]
        # The contacts that each of these outputs of the chain closes.
        self.relays: dict[str, list[Branch]] = {}
        self.socket = {n: self._net(pin) for pin, numbers in part.pins.items() for n in numbers}
        self.columns = [self._net(node) for node in fixture.columns if fixture.router == "matrix"]
        self.sense_points: dict[str, str] = {}
        self.contact_ohms: dict[str, float] = {}
        self.contact_henries: dict[str, float] = {}
        self.relay_ohms, self.path_ohms, self.mains = _RELAY_OHMS, _PATH_OHMS, Mains()
        if budget is not None:
            self.relay_ohms, self.path_ohms = self.within(budget.relay_ohms), budget.path_ohms
            coupling = dict.fromkeys(pins, budget.mains_farads)
            self.mains = Mains(farads=coupling, loop_volts=budget.hum_volts)
            self._fit_contacts(part, budget)
            self._isolate(budget)

    def within(self, budget: float) -> float:
        """What one part of the wiring really has, given the most that it may have."""
        return budget * self._chance.uniform(_LEAST_SHARE, 1)

    def _net(self, node: str) -> str:
        return GND if node in self._fixture.grounded else node

    def _fit_contacts(self, part: Part, budget: Parasitics) -> None:
        """A node costs the solver time, so only a contact that carries a pulse, or is sensed
        beyond, gets one of its own. The others join the resistance of the chip's outputs."""
        pulsed = (*part.pulse.pins, *part.pulse.references) if part.pulse else ()
        for pin, numbers in part.pins.items():
            ohms, net = self.within(budget.contact_ohms) / len(numbers), self._net(pin)
            # Ground has no inductance, so the chip's other pins do not bounce with an edge.
            henries = self.within(budget.contact_henries) / len(numbers) * (net != GND)
            henries += self.within(budget.decoupling_henries) * (pin in part.rails)
            if pin in (*pulsed, *budget.kelvin):
                self.branches += conductor(net, lead_of(pin), henries, ohms)
                self.socket.update(dict.fromkeys(numbers, lead_of(pin)))
                if pin in budget.kelvin:
                    self.contact_ohms[lead_of(pin)] = self.within(budget.kelvin_ohms)
                    if net == pin:
                        self.sense_points[net] = lead_of(pin)
            elif net != GND:
                self.contact_ohms[net], self.contact_henries[net] = ohms, henries

    def _isolate(self, budget: Parasitics) -> None:
        for pin in self._fixture.isolated:
            column = self.columns[self._fixture.columns.index(pin)] = f"column.{pin}"
            self.capacitors.append(Capacitor(column, GND, self.within(budget.column_farads)))
            contacts = [resistor(column, self._net(pin), self.relay_ohms)]
            if pin in budget.kelvin:
                self.sense_points[column] = f"{column}.sense"
                contacts.append(resistor(f"{column}.sense", lead_of(pin), _SENSE_OHMS))
            self.relays[column_relay(pin)] = contacts


def conductor(a: str, b: str, henries: float, ohms: float) -> list[Branch]:
    """A piece of wiring with its inductance, unless its resistance would hide that."""
    loss_ohms = 2 * math.pi * _LOSSY_HZ * henries
    if loss_ohms < 2 * ohms:
        return [resistor(a, b, ohms)]
    return [inductor(a, b, henries, 1 / (1 / ohms - 1 / loss_ohms)), resistor(a, b, loss_ohms)]


def lead_of(pin: str) -> str:
    """The node on the chip's side of a socket contact."""
    return f"lead.{pin}"
