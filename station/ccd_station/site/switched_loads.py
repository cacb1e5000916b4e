"""What each of a fixture's relays puts on a node when it closes, as fixture.toml describes it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ccd_station.config.fixture import PULL_DOWN_OHMS, Fixture, feed_of
from ccd_station.config.part import GND

# A resistor below this ties its two ends together, as far as a proof is concerned.
TIE_OHMS = 100.0
_MOST_SCHOTTKY_VOLTS = 0.5
# A column, the rows and the SMU. A capacitor must stand well clear of these to be seen.
_WIRING_FARADS, _CLEARANCE = 400e-12, 3


class SwitchedLoad(NamedTuple):
    """A resistance, or else a capacitance, from a node that the matrix reaches."""

    # The chain's output that works the relay.
    relay: str
    node: str
    ohms: float = math.inf
    farads: float = 0.0


def switched_loads(fixture: Fixture) -> list[SwitchedLoad]:
    nodes = [node for node in fixture.columns if node and GND not in tied_to(fixture, node)]
    loads = [
        SwitchedLoad(f"connect:{pin}", pin, PULL_DOWN_OHMS)
        for pin in fixture.driven
        if pin in nodes and f"connect:{pin}" in fixture.chain
    ]
    if scope := fixture.scope:
        probed = filter(nodes.__contains__, scope.channel_of)
        loads += (SwitchedLoad(f"probe:{node}", node, scope.probe_ohms) for node in probed)
    for relay in sorted(fixture.relays):
        for node in nodes:
            farads = float(fixture.load_on(node, [relay]) - fixture.load_on(node, []))
            if resistors := list(_resistors(fixture, node, relay)):
                loads.append(SwitchedLoad(f"relay:{relay}", node, min(resistors)))
            elif farads >= _CLEARANCE * (fixture.farads_on(node, []) + _WIRING_FARADS):
                loads.append(SwitchedLoad(f"relay:{relay}", node, farads=farads))
    return loads


def clamped_node(fixture: Fixture) -> str | None:
    """The cathode of a switched clamp that conducts well before any junction of the chip."""
    clamps = [part for part in fixture.components if part.clamp and part.kind == "diode"]
    # From ground, every rail's decoupling would have to charge first.
    clamps = [part for part in clamps if part.between[1] != GND]
    low = (part.between for part in clamps if part.value <= _MOST_SCHOTTKY_VOLTS)
    return next((ends[1] for ends in low if set(ends) <= set(fixture.columns)), None)


def tied_to(fixture: Fixture, node: str) -> set[str]:
    """The nodes that shunts and fixed links join to this one, itself among them."""
    links = [{GND, pin} for pin in fixture.grounded]
    links += ({a, b} for a, b, ohms in _fixed_resistors(fixture) if ohms < TIE_OHMS)
    found = {node}
    while further := [link for link in links if link & found and link - found]:
        found.update(*further)
    return found


def has_fixed_load(fixture: Fixture, node: str) -> bool:
    """Whether the node conducts with every relay open and no chip."""
    return any(node in (a, b) for a, b, _ in _fixed_resistors(fixture))


def _fixed_resistors(fixture: Fixture) -> Iterator[tuple[str, str, float]]:
    for rail, wiring in fixture.rails.items():
        yield rail, feed_of(rail), wiring.shunt_ohms or 0.0
        yield feed_of(rail), GND, wiring.bleeder_ohms
    for part in fixture.components:
        if part.kind == "resistor" and not part.relay:
            yield *part.between, part.value


def _resistors(fixture: Fixture, node: str, relay: str) -> Iterator[float]:
    """Those that lead to where the matrix can take the current back."""
    returns = {GND, *fixture.grounded, *fixture.columns} - tied_to(fixture, node)
    for part in fixture.components:
        if part.relay == relay and node in part.between and returns.intersection(part.between):
            if part.kind == "resistor":
                yield part.value
            elif part.discharge_ohms:
                yield part.discharge_ohms
