"""fixture.toml: how a part's socket is wired to the bench."""

import math
from collections.abc import Collection, Iterator
from typing import Annotated, Literal

from msgspec import Meta, field
from msgspec.structs import force_setattr, replace

from ccd_instruments import Reading
from ccd_station.config.hookups import DMM_HI as DMM_HI
from ccd_station.config.hookups import DMM_LO as DMM_LO
from ccd_station.config.hookups import BoardLine, Hookup, channels_of, hookup_problems
from ccd_station.config.lcr import LCR, LcrWiring, lcr_relay
from ccd_station.config.parasitics import IDEAL, Henries, Parasitics, column_relay
from ccd_station.config.part import GND, Bus, Part, Positive, unknown
from ccd_station.config.probing import LeakageWiring, ScopeWiring, Tolerance
from ccd_station.config.timing import VIDEO_NODE, Timing
from ccd_station.config.toml_file import Strict

POWER, DRIVERS, UNCLAMP = "power", "drivers", "unclamp"
ADAPTER_VOLTS = 3.3
# A resistor of this or less stands for a link, or for its relay's own contact.
LINK_OHMS = 0.05
# From each level shifter's output to ground.
PULL_DOWN_OHMS = 100e3


class RailWiring(Strict, frozen=True):
    """Supply, power relay, then the node RAIL.feed with its bleeder, then the shunt and the pin."""

    supply: str
    output: Annotated[int, Meta(ge=1)]
    shunt_ohms: Positive | None = None
    shunt_tolerance: Positive = 0.001
    bleeder_ohms: Positive = 1000.0
    # Across the supply, before the relay, where no test of an unpowered chip sees it.
    preload_ohms: Positive | None = None
    decoupling_farads: Positive = 1e-6


class Component(Strict, frozen=True):
    """`value` is in ohms, farads, or a diode's forward volts. A diode's anode comes first."""

    kind: Literal["resistor", "capacitor", "diode"]
    between: tuple[str, str]
    value: Positive
    # The fraction by which it may differ from its value.
    tolerance: Tolerance = 0.05
    # The relay in series with it, if any.
    relay: str = ""
    # Across a capacitor itself, whenever the fixture's `discharge_rail` is down.
    discharge_ohms: Positive | None = None
    note: str = ""
    # What to order, where the parts list should not choose: a maker and a part number.
    order: str = ""
    # Of a diode: the current at which it drops `value`, and how many junctions are in series.
    amps: Positive = 0.1
    junctions: Annotated[int, Meta(ge=1, le=10)] = 1
    # It is behind a normally closed contact, which opens only to test an unpowered chip.
    clamp: bool = False
    # The most inductance of a resistor or a capacitor, with its tracks but without its relay.
    henries: Henries = 0.0


class Trip(Strict, frozen=True):
    """Comparators that do as the lid does, when all of their pins are beyond these volts."""

    below: dict[str, float] = field(default_factory=dict)
    above: dict[str, float] = field(default_factory=dict)

    def is_met_by(self, volts: dict[str, float]) -> bool:
        low = all(volts.get(pin, level) < level for pin, level in self.below.items())
        return low and all(volts.get(pin, level) > level for pin, level in self.above.items())


class Fixture(Strict, frozen=True):
    id: str
    rails: dict[str, RailWiring]
    # The node on each matrix column, from column 1; "" for a spare one.
    columns: tuple[str, ...] = ()
    # How the DMM reaches those nodes. With "wired" there are two: those of its HI and LO leads.
    router: Literal["matrix", "relays", "hand", "wired", "hookups"] = "matrix"
    # What the identity straps read.
    straps: Annotated[int, Meta(ge=0, le=254)] = 0
    # The rail that the level shifters follow. Without one, the adapter drives the pins itself.
    logic_rail: str = ""
    # How far below it their supply is, for a chip whose inputs may not rise above its supply pin.
    logic_drop_volts: Annotated[float, Meta(ge=0, le=1)] = 0.0
    # Outputs of the shift register, nearest the adapter first. A fixture without one
    # has no power relay, lid or straps either.
    chain: tuple[str, ...] = ()
    # Inputs driven by port A, with the number of each one's line.
    lines: dict[str, Annotated[int, Meta(ge=0, le=15)]] = field(default_factory=dict)
    grounded: tuple[str, ...] = ()
    # Inputs that are left to the fixture's components, but while the timing circuit pulses them.
    undriven: tuple[str, ...] = ()
    components: tuple[Component, ...] = ()
    # Relays that are closed whenever the chip is powered, unless a test opens them.
    closed_relays: tuple[str, ...] = ()
    # The rail that holds the discharge relay open, until it falls to half.
    discharge_rail: str = ""
    trips: tuple[Trip, ...] = ()
    relay_s: Positive = 0.003
    # How many times its relays are rated to close.
    relay_operations: Positive = 10e6
    # Volts that the level shifters can give instead of ground ("low") or their rail ("high").
    margins: dict[Literal["low", "high"], Positive] = field(default_factory=dict)
    # The same for a pin with input levels of its own, which `margins` then leaves alone.
    pin_margins: dict[str, dict[Literal["low", "high"], Positive]] = field(default_factory=dict)
    timing: Timing | None = None
    scope: ScopeWiring | None = None
    leakage: LeakageWiring | None = None
    lcr: LcrWiring | None = None
    # Further DMMs, by their names in station.toml, each with the nodes on its HI and LO for good.
    meters: dict[str, tuple[str, str]] = field(default_factory=dict)
    # With router = "hookups": where the operator puts the leads and probes, prompt by prompt.
    hookups: tuple[Hookup, ...] = ()
    board_lines: dict[str, BoardLine] = field(default_factory=dict)
    # A node with a diode from each capacitor that must discharge, and a probe that never moves.
    charge_monitor: str = ""
    # Without these the wiring counts as ideal, in the simulator and in every uncertainty.
    parasitics: Parasitics | None = None

    def __post_init__(self) -> None:
        if self.hookups:
            leads = (node for hookup in self.hookups for node in hookup.dmm or ())
            force_setattr(self, "columns", tuple(dict.fromkeys(leads)))
            channels = channels_of(self.hookups)
            force_setattr(self, "scope", self.scope and replace(self.scope, channels=channels))
        implied = (*self.meter_outputs, *self.scope_outputs, *self.isolating_outputs)
        implied += tuple(self.lcr_outputs)
        force_setattr(self, "chain", (*self.chain, *(o for o in implied if o not in self.chain)))

    @property
    def scope_outputs(self) -> list[str]:
        """The probe multiplexer and the leakage bias. They follow the rest of the chain."""
        probes = self.scope.channel_of if self.scope and not self.hookups else ()
        return [
            *(f"probe:{node}" for node in probes),
            *(self.leakage.levels if self.leakage else ()),
        ]

    @property
    def meter_outputs(self) -> list[str]:
        """The relays that join the DMM to each column. They follow the rest of the chain."""
        nodes = filter(None, self.columns) if self.router == "relays" else ()
        return [f"{lead}:{node}" for node in nodes for lead in (DMM_HI, DMM_LO)]

    @property
    def lcr_outputs(self) -> list[str]:
        return [lcr_relay(pin) for pin in self.lcr.pins] if self.lcr else []

    @property
    def budget(self) -> Parasitics:
        return self.parasitics or IDEAL

    @property
    def isolated(self) -> list[str]:
        """The pins that meet their matrix column only through a relay at the socket."""
        listed = self.budget.isolated if self.router == "matrix" else ()
        return [pin for pin in listed if pin in self.columns]

    @property
    def isolating_outputs(self) -> list[str]:
        """Those pins' relays, and the one that lifts the clamps. They end the chain."""
        lifts = any(component.clamp for component in self.components)
        return [*map(column_relay, self.isolated), *[UNCLAMP] * lifts]

    @property
    def relays(self) -> set[str]:
        return {component.relay for component in self.components if component.relay}

    @property
    def relay_outputs(self) -> list[str]:
        """The chain's outputs that work relays. The others work logic and analog switches."""
        kinds = (POWER, UNCLAMP, "relay", "connect", "probe", "matrix", DMM_HI, DMM_LO, LCR)
        return [output for output in self.chain if output.partition(":")[0] in kinds]

    @property
    def leakage_relays(self) -> set[str]:
        """The relays that are closed while the scope measures leakage."""
        return {*self.closed_relays, *(self.leakage.relays if self.leakage else ())}

    @property
    def driven(self) -> list[str]:
        return [*self.lines, *(bit[6:] for bit in self.chain if bit.startswith("level:"))]

    @property
    def adapter_lines(self) -> dict[str, int]:
        """The line of port A that drives each of the chip's inputs, and each node of the board."""
        return {**self.lines, **{node: each.line for node, each in self.board_lines.items()}}

    @property
    def margin_outputs(self) -> dict[str, tuple[list[str], bool, float]]:
        """For each margin's control: the pins that it moves, whether their HIGH, and to where."""
        common = [pin for pin in self.driven if pin not in self.pin_margins]
        groups = [("", common, self.margins)]
        groups += [(f"{pin}.", [pin], own) for pin, own in self.pin_margins.items()]
        return {
            f"margin:{prefix}{level}": (pins, level == "high", volts)
            for prefix, pins, margins in groups
            for level, volts in margins.items()
        }

    def stray_on(self, node: str) -> float:
        """The most farads that the wiring puts on a pin while no meter or probe is on it."""
        budget = self.budget
        contacts = sum(output.partition(":")[2] == node for output in self._contact_outputs)
        contacts += sum(bool(c.relay) and node in c.between for c in self.components)
        on_column = self.router == "matrix" and node in self.columns and node not in self.isolated
        return (
            budget.track_farads + contacts * budget.relay_farads + on_column * budget.column_farads
        )

    def contact_ohms(self, pin: str) -> float:
        """The most resistance between a pin and the point at which the meters sense it."""
        if pin in (budget := self.budget).kelvin:
            return budget.kelvin_ohms
        return budget.contact_ohms + (pin in self.isolated) * budget.relay_ohms

    def henries_of(self, component: Component) -> float:
        return component.henries + bool(component.relay) * self.budget.relay_henries

    @property
    def probe_ring_s(self) -> float:
        """A radian of the slowest resonance that a probe's path may have with the probe."""
        return math.sqrt(self.budget.probe_henries * self.scope.probe_farads) if self.scope else 0.0

    @property
    def _contact_outputs(self) -> list[str]:
        """The chain's outputs that work a relay on the node that they name."""
        kinds = ("connect", "probe", "matrix", DMM_HI, DMM_LO, LCR)
        return [output for output in self.chain if output.partition(":")[0] in kinds]

    @property
    def mark_lines(self) -> list[int]:
        mark = self.timing.mark_line if self.timing else None
        return [] if mark is None else [mark]

    def farads_on(self, node: str, closed_relays: Collection[str]) -> float:
        decoupling = self.rails[node].decoupling_farads if node in self.rails else 0.0
        return decoupling + float(self.load_on(node, closed_relays))

    def load_on(self, node: str, closed_relays: Collection[str]) -> Reading:
        """The capacitors that are fitted to a node, in farads, with their tolerance."""
        fitted = [c for c in self.components if c.relay in ("", *closed_relays)]
        # A network may hang on an inner node, behind a relay's contact.
        contacts = (c for c in fitted if c.kind == "resistor" and c.value < 1 and node in c.between)
        net = {node, *(end for contact in contacts for end in contact.between if "." in end)}
        capacitors = [c for c in fitted if c.kind == "capacitor" and net.intersection(c.between)]
        return Reading(
            sum(c.value for c in capacitors), sum(c.value * c.tolerance for c in capacitors)
        )

    def shunt_of(self, rail: str, closed_relays: Collection[str]) -> Reading | None:
        """The ohms between a rail's feed and its pin: its shunt, and any that relays add to it."""
        wiring, ends = self.rails[rail], {rail, feed_of(rail)}
        if wiring.shunt_ohms is None:
            return None
        shunts = [(wiring.shunt_ohms, wiring.shunt_ohms * wiring.shunt_tolerance)]
        for c in self.components:
            if c.kind == "resistor" and set(c.between) == ends and c.relay in ("", *closed_relays):
                # A relay's contact has anything from none of its budget to all of it.
                contact = bool(c.relay) * self.budget.relay_ohms / 2
                shunts.append((c.value + contact, c.value * c.tolerance + contact))
        siemens = sum(1 / ohms for ohms, _ in shunts)
        return 1 / Reading(siemens, sum(error / ohms**2 for ohms, error in shunts))

    def problems(self, part: Part) -> Iterator[str]:
        """What contradicts itself or the part."""
        inner = [node for c in self.components for node in c.between if "." in node]
        nodes = [GND, "", *part.pins, *map(feed_of, part.rails), *inner, *self.board_lines]
        nodes += [VIDEO_NODE] * (self.timing is not None)
        ends = [node for component in self.components for node in component.between]
        yield from unknown("columns", "node", self.columns, nodes)
        yield from unknown("components", "node", ends, nodes)
        yield from unknown(
            "undriven", "output", (f"connect:{p}" for p in self.undriven), self.chain
        )
        yield from unknown("grounded", "pin", self.grounded, part.pins)
        yield from unknown("logic_rail", "rail", filter(None, [self.logic_rail]), part.rails)
        yield from unknown(
            "discharge_rail", "rail", filter(None, [self.discharge_rail]), part.rails
        )
        for component in self.components:
            if component.discharge_ohms and not (
                self.discharge_rail and component.kind == "capacitor"
            ):
                yield "components: discharge_ohms is for a capacitor, and needs a discharge_rail"
        for trip in self.trips:
            yield from unknown("trips", "pin", (*trip.below, *trip.above), part.pins)
            if not (self.chain and (trip.below or trip.above)):
                yield "trips: each needs `below` or `above`, and a chain with a power relay to open"
            elif any(trip.is_met_by({**part.nominal, **c}) for c in ({}, *part.corners.values())):
                yield (
                    "trips: one would open the power relay at the part's normal rail levels; "
                    "change its levels"
                )
        yield from unknown("lines", "input", self.lines, part.inputs)
        yield from unknown("closed_relays", "relay", self.closed_relays, self.relays)
        needed = [POWER, DRIVERS] * bool(self.chain) + self.meter_outputs + self.scope_outputs
        needed += [f"relay:{relay}" for relay in sorted(self.relays)]
        needed += [*self.margin_outputs, *self.isolating_outputs]
        needed += self.lcr_outputs
        yield from unknown("lcr.pins", "pin", self.lcr.pins if self.lcr else (), part.pins)
        yield from unknown("meters", "node", (n for ns in self.meters.values() for n in ns), nodes)
        yield from unknown("parasitics.isolated", "pin", self.budget.isolated, part.pins)
        yield from unknown("parasitics.kelvin", "pin", self.budget.kelvin, part.pins)
        if any(component.clamp and component.relay for component in self.components):
            yield "components: a clamp has a relay of its own; remove `relay` or `clamp`"
        yield from unknown("pin_margins", "driven input", self.pin_margins, self.driven)
        if self.scope is not None:
            yield from self.scope.problems(nodes)
        if self.leakage is not None:
            yield from self.leakage.problems(self.scope, self.relays)
            for pin in self.leakage.pins if self.leakage.method == "slope" else ():
                if not self.load_on(pin, self.leakage_relays):
                    yield f"leakage: {pin} has no capacitor to show a slope; fit one, or use drop"
        optional = [f"{use}:{pin}" for use in ("level", "connect") for pin in part.inputs]
        if self.timing is not None:
            needed += self.timing.needed_outputs
            optional += self.timing.optional_outputs
            yield from self.timing.problems(part, self.driven, self.relays)
            relay = self.timing.load_relay
            for pin in self.timing.data_pins if relay in self.relays else ():
                if self.load_on(pin, [relay]) <= self.load_on(pin, []):
                    yield f"timing.load_relay: {relay} adds no capacitor to {pin}; fit one"
        yield from unknown("chain", "output", self.chain, [*needed, *optional])
        yield from (f'chain: add an output "{bit}"' for bit in needed if bit not in self.chain)
        if set(self.rails) != set(part.rails):
            yield f"rails: wire exactly the part's rails, {', '.join(part.rails)}"
        if part.bus is not None:
            yield from self._bus_problems(part, part.bus)
        yield from self._reach_problems(part)
        yield from hookup_problems(self, part, nodes)
        # An FT232H has few lines, so on a breakout inputs that idle alike may share one.
        on_bus = (0, 1) * bool(part.bus)
        taken = {
            (n, part.inputs.get(p) if self.hookups and n not in on_bus else p)
            for p, n in self.lines.items()
        }
        for place, items in (
            ("chain", self.chain),
            ("columns", [node for node in self.columns if node]),
            (
                "lines",
                [line for line, _ in taken]
                + [b.line for b in self.board_lines.values()]
                + self.mark_lines,
            ),
            ("lines and chain", self.driven),
            ("rails", [f"{rail.supply} output {rail.output}" for rail in self.rails.values()]),
        ):
            twice = sorted({str(item) for item in items if list(items).count(item) > 1})
            yield from (f"{place}: {item} is used twice; remove one" for item in twice)

    def _bus_problems(self, part: Part, bus: Bus) -> Iterator[str]:
        yield from unknown("lines", "line for", filter(None, (bus.enable, bus.strobe)), self.lines)
        on_line = {line: pin for pin, line in self.lines.items()}
        if not {0, 1} <= on_line.keys():
            yield "lines: put the bus's clock on line 0 and its data on line 1"
            return
        if bus.reply and 2 in on_line:
            yield f"lines: line 2 reads {bus.reply}; move {on_line[2]} to another"
        idles_high = bus.kind == "i2c" or (bus.kind == "spi" and bus.mode >= 2)
        if part.inputs.get(on_line[0], idles_high) != idles_high:
            yield f"lines: this bus needs {on_line[0]} = {str(idles_high).lower()} in part.toml"

    def _reach_problems(self, part: Part) -> Iterator[str]:
        if self.chain and not (self.straps and self.logic_rail):
            yield "a fixture with a chain needs `straps`, from 1, and `logic_rail`; add them"
        if self.straps and not self.chain:
            yield "straps: a fixture with no chain has none; remove them"
        if not (self.columns or self.hookups):
            yield "columns: list the nodes that the meters reach"
        if self.router == "wired" and len(self.columns) != 2:
            yield "columns: list the nodes on the DMM's HI and LO leads, and no others"
        if self.router in ("hand", "wired") and part.power.discharge:
            yield (
                f"router: the station must be able to read {part.power.discharge[0]} with no "
                "operator; use relays or matrix"
            )
        probed = self.scope.channel_of if self.scope and self.router in ("hand", "wired") else ()
        for node in (node for node in self.columns if node in probed):
            yield f"router: a lead left on {node} would load the scope's reading; use relays"
        # In reset the adapter drives lines HIGH, whether or not the chip has power.
        for pin in () if self.logic_rail else self.lines:
            tops = [r for r in part.ratings if pin in r.pins and r.most_volts is not None]
            if not tops or any((r.most_volts or 0) < ADAPTER_VOLTS for r in tops):
                yield (
                    f"lines: {pin} is not rated for the adapter's {ADAPTER_VOLTS} V while "
                    "unpowered; fit level shifters, and name their `logic_rail`"
                )


def feed_of(rail: str) -> str:
    """The node on the supply's side of a rail's shunt."""
    return f"{rail}.feed"
