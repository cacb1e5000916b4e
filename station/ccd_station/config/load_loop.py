"""The loop in which an output charges its load, with all that the fixture's budgets allow it."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ccd_station.config.fixture import Component, Fixture

# A resistor below this is a link or a contact.
_LINK_OHMS = 1.0
# A capacitor feeds an edge if it is this many times the load.
_RESERVOIR_RATIO = 20


class LoadLoop(NamedTuple):
    """From the supply's capacitor, through two contacts of the socket, to the load and back."""

    farads: float
    henries: float
    ohms: float
    # The part of `henries` that is between the probe and ground, and so shows in the trace.
    probed_henries: float


def load_loop(
    fixture: Fixture, node: str, closed_relays: Collection[str], supply: str | None
) -> LoadLoop | None:
    """The loop of the load that a probe at `node` sees, if it has one.

    `supply` is the pin that feeds the output. Without it, that is taken to be a rail.
    """
    budget, farads = fixture.budget, float(fixture.load_on(node, closed_relays))
    if not farads:
        return None
    fitted = [c for c in fixture.components if c.relay in ("", *closed_relays)]
    contacts = [c for c in _links(fitted, node) if any("." in end for end in c.between)]
    net = {node, *(end for contact in contacts for end in contact.between if "." in end)}
    # Each capacitor carries its own share of the current, and drops that share of the volts.
    shares = [
        (c, (c.value / farads) ** 2)
        for c in fitted
        if c.kind == "capacitor" and net.intersection(c.between)
    ]
    in_load = sum(share * fixture.henries_of(c) for c, share in shares)
    in_contacts = sum(map(fixture.henries_of, contacts))
    in_supply = budget.decoupling_henries
    if supply is not None:
        in_supply = _to_reservoir(fixture, fitted, supply, _RESERVOIR_RATIO * farads)
    return LoadLoop(
        farads,
        henries=in_supply + 2 * budget.contact_henries + in_contacts + in_load,
        ohms=2 * budget.contact_ohms
        + sum(c.value for c in contacts)
        + sum(share * budget.relay_ohms for c, share in shares if c.relay),
        probed_henries=in_load + in_contacts * ("." not in node),
    )


def _links(fitted: Sequence[Component], node: str) -> list[Component]:
    return [
        c for c in fitted if c.kind == "resistor" and c.value < _LINK_OHMS and node in c.between
    ]


def _to_reservoir(fixture: Fixture, fitted: Sequence[Component], node: str, farads: float) -> float:
    """The least inductance from a node to a capacitor of this size."""
    if node in fixture.rails:
        return fixture.budget.decoupling_henries
    ways = [
        fixture.henries_of(c)
        for c in fitted
        if c.kind == "capacitor" and c.value >= farads and node in c.between
    ]
    for link in _links(fitted, node):
        beyond = link.between[link.between[0] == node]
        rest = [c for c in fitted if node not in c.between]
        ways.append(fixture.henries_of(link) + _to_reservoir(fixture, rest, beyond, farads))
    return min(ways, default=math.inf)
