"""Turns fixture.toml into the circuit that the simulator solves."""

import math
import random

from ccd_instruments.sim.elements import Branch, Capacitor, diode, junction, resistor
from ccd_instruments.sim.instruments import dmm, lcr
from ccd_instruments.sim.netlist import Discharge, Netlist, PinDriver, Probe, probe_tip
from ccd_station.config.fixture import (
    ADAPTER_VOLTS,
    DMM_HI,
    DMM_LO,
    DRIVERS,
    LINK_OHMS,
    POWER,
    UNCLAMP,
    Component,
    Fixture,
    feed_of,
)
from ccd_station.config.part import GND, Part
from ccd_station.simulation.strays import Strays, conductor
from ccd_station.simulation.timing import build_timing

_CLAMP_OHMS, _JUNCTION_OHMS, _CAPACITOR_OHMS = 0.5, 0.1, 0.005
_ADAPTER_SUPPLY, _LOGIC_SUPPLY = "adapter.supply", "logic.supply"
# What the level shifters draw from their supply at rest.
_SHIFTER_OHMS = 100e3


def build_netlist(part: Part, fixture: Fixture, seed: int = 0) -> Netlist:
    """`seed` chooses one of the many boards that could be built to this fixture's tolerances."""
    bits = {output: bit for bit, output in enumerate(fixture.chain)}
    board = f"{fixture.id}/{seed}" if seed else fixture.id
    chance = random.Random(board)
    strays = Strays(part, fixture, chance)
    branches, capacitors = strays.branches, strays.capacitors
    relays = {bits[output]: contacts for output, contacts in strays.relays.items()}
    clamps: list[Branch] = []
    outputs: dict[str, dict[int, tuple[str, str]]] = {}

    def net(node: str) -> str:
        return GND if node in fixture.grounded else node

    def switched_by(output: str) -> list[Branch]:
        return relays.setdefault(bits[output], []) if output in bits else branches

    leads = {DMM_HI: dmm.HI, DMM_LO: dmm.LO}
    wired = zip(leads, fixture.columns, strict=True) if fixture.router == "wired" else ()
    for output in (*fixture.meter_outputs, *map(":".join, wired)):
        lead, _, node = output.partition(":")
        switched_by(output).append(resistor(leads[lead], net(node), strays.relay_ohms))
    for output in fixture.lcr_outputs:
        switched_by(output).append(resistor(lcr.HI, output.partition(":")[2], strays.relay_ohms))
    for name, nodes in fixture.meters.items():
        for terminal, node in zip(dmm.wired_terminals(name), nodes, strict=True):
            branches.append(resistor(terminal, net(node), strays.relay_ohms))
    logic_node = feed_of(fixture.logic_rail) if fixture.logic_rail else _ADAPTER_SUPPLY
    if not fixture.logic_rail or fixture.board_lines:
        branches.append(Branch(_ADAPTER_SUPPLY, GND, 1.0, ADAPTER_VOLTS))
    if fixture.logic_drop_volts:
        branches.append(diode(logic_node, logic_node := _LOGIC_SUPPLY, fixture.logic_drop_volts, 1))
        branches.append(resistor(_LOGIC_SUPPLY, GND, _SHIFTER_OHMS))
    i2c = part.bus is not None and part.bus.kind == "i2c"
    for rail, wiring in fixture.rails.items():
        terminal, feed = f"{rail}.supply", feed_of(rail)
        ends = (GND, terminal) if part.rails[rail].volts < 0 else (terminal, GND)
        outputs.setdefault(wiring.supply, {})[wiring.output] = ends
        switched_by(POWER).append(resistor(terminal, feed, strays.relay_ohms))
        if wiring.preload_ohms:
            branches.append(resistor(terminal, GND, wiring.preload_ohms))
        error = chance.uniform(-1, 1) * (1 if fixture.parasitics else 0.5) * wiring.shunt_tolerance
        shunt = (wiring.shunt_ohms or strays.relay_ohms) * (1 + error)
        branches += [resistor(feed, GND, wiring.bleeder_ohms), resistor(feed, rail, shunt)]
        capacitors.append(Capacitor(rail, GND, wiring.decoupling_farads))
    dumps = []
    for number, component in enumerate(fixture.components):
        a, b = map(net, component.between)
        switched = clamps if component.clamp else switched_by(f"relay:{component.relay}")
        most_henries = fixture.henries_of(component)
        henries = most_henries and strays.within(most_henries)
        if component.kind == "capacitor":
            if component.relay or henries:
                ohms = strays.relay_ohms if component.relay else _CAPACITOR_OHMS
                switched += conductor(a, a := f"component.{number}", henries, ohms)
            capacitors.append(
                Capacitor(a, b, _as_built(fixture, chance, component.value, component.tolerance))
            )
            if component.discharge_ohms:
                dumps.append(resistor(a, b, component.discharge_ohms))
        elif component.kind == "diode":
            switched += _diode(fixture, chance, a, b, component)
        else:
            ohms = _resistor_ohms(fixture, f"{board}/{number}", component, strays.relay_ohms)
            switched += conductor(a, b, henries, ohms)
    probes = _fit_probes(fixture, board, strays.relay_ohms, bits, relays, branches, capacitors)
    return Netlist(
        straps=fixture.straps,
        socket=strays.socket,
        branches=branches,
        capacitors=capacitors,
        timing=build_timing(fixture, bits, random.Random(f"{board}/timing")),
        margins={bits[output]: margin for output, margin in fixture.margin_outputs.items()},
        relays=relays,
        chain_length=len(fixture.chain),
        power_bit=bits.get(POWER),
        drivers_bit=bits.get(DRIVERS),
        drivers=[
            PinDriver(
                pin,
                fixture.lines.get(pin),
                bits.get(f"level:{pin}"),
                bits.get(f"connect:{pin}"),
                open_drain=i2c and fixture.lines.get(pin) in (0, 1),
            )
            for pin in fixture.driven
        ]
        + [
            PinDriver(
                node, b.line, None, None, supply=feed_of(b.rail) if b.rail else _ADAPTER_SUPPLY
            )
            for node, b in fixture.board_lines.items()
        ],
        logic_node=logic_node,
        reply_node=part.bus.reply if part.bus else None,
        columns=strays.columns,
        outputs=outputs,
        probes={} if fixture.hookups else {bits[f"probe:{p.node}"]: p for p in probes},
        hand_probes={probe.node: probe for probe in probes} if fixture.hookups else None,
        fixed_probes=[fixture.charge_monitor] * bool(fixture.charge_monitor),
        gated_bits=[bits[output] for output in fixture.leakage.levels] if fixture.leakage else (),
        trips=[(trip.below, trip.above) for trip in fixture.trips],
        discharge=_discharge(part, fixture.discharge_rail, dumps),
        closed_at_rest={bits[UNCLAMP]: clamps} if clamps else {},
        sense_points=strays.sense_points,
        path_ohms=strays.path_ohms,
        contact_ohms=strays.contact_ohms,
        contact_henries=strays.contact_henries,
        probe_ring_s=math.sqrt(strays.within(1.0)) * fixture.probe_ring_s,
        mains=strays.mains,
        wired_meters=tuple(fixture.meters),
        chain=fixture.chain,
    )


def _discharge(part: Part, rail: str, resistors: list[Branch]) -> Discharge | None:
    return Discharge(feed_of(rail), abs(part.rails[rail].volts) / 2, resistors) if rail else None


def _as_built(fixture: Fixture, chance: random.Random, value: float, tolerance: float) -> float:
    reach = 1.0 if fixture.parasitics else 0.7
    return value * (1 + chance.uniform(-reach, reach) * tolerance)


def _resistor_ohms(fixture: Fixture, seed: str, fitted: Component, relay_ohms: float) -> float:
    if fixture.parasitics is None or fitted.value <= LINK_OHMS:
        return fitted.value
    ohms = _as_built(fixture, random.Random(seed), fitted.value, fitted.tolerance)
    return ohms + bool(fitted.relay) * relay_ohms


def _diode(
    fixture: Fixture, chance: random.Random, anode: str, cathode: str, fitted: Component
) -> list[Branch]:
    if fixture.parasitics is None:
        return [diode(anode, cathode, fitted.value, _CLAMP_OHMS)]
    volts, count = _as_built(fixture, chance, fitted.value, fitted.tolerance), fitted.junctions
    return junction(anode, cathode, volts, fitted.amps, count * _JUNCTION_OHMS, count)


def _fit_probes(
    fixture: Fixture,
    board: str,
    relay_ohms: float,
    bits: dict[str, int],
    relays: dict[int, list[Branch]],
    branches: list[Branch],
    capacitors: list[Capacitor],
) -> list[Probe]:
    """Add the probes, their multiplexer and the leakage bias to the circuit."""
    scope, leakage, chance = fixture.scope, fixture.leakage, random.Random(f"{board}/probes")
    if scope is None:
        return []
    probes = []
    for channel, nodes in enumerate(scope.channels, start=1):
        tip = probe_tip(channel)
        ohms = _as_built(fixture, chance, scope.probe_ohms, scope.probe_ohms_tolerance)
        branches.append(resistor(tip, GND, ohms))
        capacitors.append(Capacitor(tip, GND, scope.probe_farads))
        for node in nodes:
            if not fixture.hookups:
                relays[bits[f"probe:{node}"]] = [resistor(node, tip, relay_ohms)]
            probes.append(Probe(node, channel, chance.uniform(-0.4, 0.4) * scope.skew_s))
        if leakage is not None:
            ohms = _as_built(fixture, chance, leakage.ohms, leakage.ohms_tolerance)
            for output, volts in leakage.levels.items():
                relays.setdefault(bits[output], []).append(Branch(tip, GND, ohms, volts))
    return probes
