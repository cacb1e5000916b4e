"""What a technician needs to build a fixture, as titled tables."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ccd_instruments.drivers import controller
from ccd_instruments.drivers.mpsse import CLOCK_LINE, DATA_LINE, REPLY_LINE
from ccd_instruments.drivers.switch import Crosspoint
from ccd_reports.units import engineering as amount
from ccd_station.config import timing as controls
from ccd_station.config.fixture import ADAPTER_VOLTS, Component, Fixture, feed_of
from ccd_station.config.parasitics import Parasitics
from ccd_station.config.part import GND, Part
from ccd_station.config.probing import LeakageWiring, ScopeWiring
from ccd_station.config.sites import usual_slots
from ccd_station.config.timing import Timing
from ccd_station.errors import RefusedError

_UNITS = {"resistor": "Ω", "capacitor": "F", "diode": "V"}
_OUTPUTS = {
    "power": "Closes the power relay, which has a pole for each rail",
    "drivers": "Enables the level shifters",
    "level": "The level of {}, through a level shifter",
    "connect": "Closes the relay between {} and its level shifter",
    "relay": "Closes the relay {} (see Components)",
    "margin": "Gives the level shifters the {} margin level",
    "dmm_hi": "Joins the DMM's HI to {}",
    "dmm_lo": "Joins the DMM's LO to {}",
    "lcr": "Joins {} to the LCR meter's isolating transformer, through a relay at the socket",
    "matrix": "Joins {} to its matrix column, through a relay at the socket",
    "unclamp": "Opens the clamps' normally closed relay, for tests of an unpowered chip",
    "probe": "Joins {} to its scope probe",
    "bias": "Joins the {} leakage reference to each probe's tip, through its resistor",
    "video": "Selects the video level {}",
    "black": "Selects the black offset {}",
    controls.GENERATOR_VIDEO: "Takes the video level from the generator's output 1",
    controls.GENERATOR_CLOCK: "Takes the pixel clock from the generator's output 2",
    controls.RUN: "Starts the timing circuit. It stops on pixel 513 of a line, which is lit",
    controls.LINES: "Makes the first pixels of each line black",
    controls.ALTERNATE: "Makes every other pixel black",
    controls.BLANK: "Lets the blanking pulse out",
    controls.DIRECT: "Gives the video to the direct pin, unchopped",
    controls.WIDE_SAMPLES: "Widens each sample pulse to half of a pixel",
    controls.POD_REFERENCE: "Gives the digital channels the reference edges, not the data",
    controls.PODS: "Joins the data outputs to the scope's digital channels",
}
_PULSES = {
    "clock": "the pixel clock: active for the first half of each pixel",
    "sample_reset": "a sample pulse that ends 3 ns, or 5 % of a pixel if more, before the video",
    "sample_video": "a sample pulse that ends half of a pixel after that for the reset level",
    "clamp": "a clamp pulse among each line's black pixels",
    "blank": "a blanking pulse in each line",
}
_BUDGETS = {
    "track_farads": ("F", "Most from a socket pin and its track to ground"),
    "relay_farads": ("F", "Most across an open relay contact"),
    "relay_ohms": ("Ω", "Most in a closed relay contact"),
    "column_farads": ("F", "Most on a matrix column, with its cable"),
    "path_ohms": ("Ω", "Most from a meter through the matrix, on one wire"),
    "contact_ohms": ("Ω", "Most in a contact of the socket"),
    "kelvin_ohms": ("Ω", "Most in the lead that a Kelvin pair of contacts shares"),
    "contact_henries": ("H", "Most in a contact of the socket, with its track"),
    "relay_henries": ("H", "Most in a closed relay, with its tracks"),
    "decoupling_henries": ("H", "Most in a rail's decoupling capacitor, with its tracks"),
    "probe_henries": ("H", "Most from a node to its probe; damp it so that it does not ring"),
    "mains_farads": ("F", "Most from the mains to a pin"),
    "hum_volts": ("V", "Most hum, peak, in the loop of a meter's leads"),
    "insulation_ohms": ("Ω", "Least from a pin to ground"),
}


class Section(NamedTuple):
    title: str
    text: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()


def sections(
    part: Part,
    fixture: Fixture,
    has_generator: bool = True,
    has_relay_board: bool = False,
    slots: Sequence[int] = (),
) -> Iterator[Section]:
    """`slots` are those of a site's cards in the switch, if the bench has sites."""
    yield _socket(part, fixture)
    yield _rails(part, fixture)
    yield _port_a(part, fixture)
    if fixture.chain:
        yield _port_b(fixture)
        yield _chain(fixture, has_generator)
    if fixture.hookups:
        yield _hookups(fixture)
    elif has_relay_board and fixture.router == "matrix":
        yield _relay_board(fixture)
    else:
        yield _meters(fixture, slots or usual_slots(1))
    if fixture.meters:
        leads = [(name, *nodes) for name, nodes in fixture.meters.items()]
        yield Section("Wired meters", "These leads never move.", ("Meter", "HI", "LO"), leads)
    if fixture.components:
        yield _components(fixture)
    if fixture.trips:
        yield _trips(fixture)
    if fixture.scope:
        yield _scope(fixture.scope, by_hand=bool(fixture.hookups))
    if fixture.leakage:
        yield _leakage(fixture.leakage)
    if fixture.timing:
        yield _timing(fixture.timing, has_generator)
    yield _budgets(fixture.parasitics)


def as_markdown(section: Section) -> str:
    table = [[str(cell) for cell in row] for row in (section.header, *section.rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    lines = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in table]
    parts = (f"## {section.title}", section.text, "\n".join(lines) * bool(section.rows))
    return "\n\n".join(filter(None, parts))


def _socket(part: Part, fixture: Fixture) -> Section:
    timing, scope, bus = fixture.timing, fixture.scope, part.bus
    uses = {
        "ground": (GND, *fixture.grounded),
        "rail": fixture.rails,
        "adapter": (*fixture.lines, bus.reply if bus else ""),
        "chain": [pin for pin in fixture.driven if pin not in fixture.lines],
        "meters": [node for node in fixture.columns if node not in fixture.isolated],
        "meters through a relay": fixture.isolated,
        "LCR meter": fixture.lcr.pins if fixture.lcr else (),
        "components": [node for c in fixture.components for node in c.between],
        "scope": scope.channel_of if scope else (),
        "timing": (*timing.pulses, *timing.video_pins, timing.direct_pin) if timing else (),
        "digital channel": timing.data_pins if timing else (),
    }
    rows = [
        (", ".join(map(str, numbers)), pin, ", ".join(u for u in uses if pin in uses[u]) or "open")
        for pin, numbers in sorted(part.pins.items(), key=lambda item: item[1])
    ]
    return Section("Socket", "Pins of one name are joined.", ("Pin", "Name", "Goes to"), rows)


def _rails(part: Part, fixture: Fixture) -> Section:
    relay = "a pole of the power relay, then " * bool(fixture.chain)
    text = (
        f"Each output goes through {relay}the node RAIL.feed, then the shunt, to the pin. The "
        "bleeder is from RAIL.feed to ground, and the decoupling from the pin to ground. A "
        "preload is across the output itself, which cannot sink and would fall slowly without it."
    )
    rows = [
        (
            rail,
            f"{amount(part.rails[rail].volts, 'V')}, {amount(part.rails[rail].limit_amps, 'A')}",
            f"{wiring.supply} output {wiring.output}",
            "minus (plus to ground)" if part.rails[rail].volts < 0 else "plus (minus to ground)",
            _value(wiring.shunt_ohms, "Ω", wiring.shunt_tolerance) if wiring.shunt_ohms else "wire",
            amount(wiring.preload_ohms, "Ω") if wiring.preload_ohms else "none",
            amount(wiring.bleeder_ohms, "Ω"),
            amount(wiring.decoupling_farads, "F"),
        )
        for rail, wiring in fixture.rails.items()
    ]
    header = ("Rail", "Set to", "From", "Terminal", "Shunt", "Preload", "Bleeder", "Decoupling")
    return Section("Rails", text, header, rows)


def _port_a(part: Part, fixture: Fixture) -> Section:
    adapter = "An FT2232H" if fixture.chain else "An FT232H or FT2232H"
    text = f"{adapter}, with its ground joined to the fixture's. "
    if fixture.logic_rail:
        text += (
            f"Each line has a level shifter whose chip side is fed by {feed_of(fixture.logic_rail)}"
        )
        if fixture.logic_drop_volts:
            text += f" less {amount(fixture.logic_drop_volts, 'V')}"
        text += ", with 100 kΩ to ground after it." if fixture.chain else "."
    else:
        text += f"Its {ADAPTER_VOLTS} V lines go straight to the pins."
    for level, volts in fixture.margins.items():
        text += f" The shifters' {level} level can be switched to {amount(volts, 'V')}."
    for pin, margins in fixture.pin_margins.items():
        own = " and ".join(f"{level} to {amount(volts, 'V')}" for level, volts in margins.items())
        text += f" {pin} has a shifter of its own, whose levels can be switched: {own}."
    ends = {
        line: f"drives {', '.join(pin for pin in fixture.lines if fixture.lines[pin] == line)}"
        for line in fixture.lines.values()
    }
    for node, each in fixture.board_lines.items():
        through = f"through a level shifter fed by {feed_of(each.rail)}" if each.rail else "itself"
        ends[each.line] = f"drives the node {node} {through}"
    if fixture.timing and fixture.timing.mark_line is not None:
        ends[fixture.timing.mark_line] = f"goes straight to the scope's D{controls.MARK_LINE}"
    if part.bus and part.bus.reply:
        ends[REPLY_LINE] = f"reads {part.bus.reply}"
    if part.bus and part.bus.kind == "i2c":
        text += " Join ADBUS1 and ADBUS2. SCL and SDA need a two-way, open-drain shifter."
    rows = [(line_name("A", line), ends[line]) for line in sorted(ends)]
    return Section("Adapter, port A", text, ("Line", "Does"), rows)


def _port_b(fixture: Fixture) -> Section:
    lines = {
        CLOCK_LINE: "The chain's shift clock",
        DATA_LINE: "The chain's data",
        controller.LATCH_LINE: "The chain's latch, on its rising edge",
        controller.DISABLE_LINE: "HIGH disables the level shifters and the latch; pull it up",
        controller.LID_LINE: "The lid's switch, to ground when closed",
        controller.BUTTON_LINE: "The start button, to ground when pressed",
        controller.POWERED_LINE: "The power relay's spare contact, to ground when closed",
    }
    for bit in range(8):
        level = "open" if fixture.straps >> bit & 1 else "to ground"
        lines[controller.FIRST_STRAP_LINE + bit] = f"Identity strap {bit}: {level}"
    text = (
        f"Inputs are pulled up. The straps read {fixture.straps}. The lid's switch also drops the "
        "power relay, which stays open until its output has been LOW, and it closes the SMU's "
        "interlock. A relay that has dropped disables the level shifters."
    )
    rows = [(line_name("B", line), use) for line, use in lines.items()]
    return Section("Adapter, port B", text, ("Line", "Use"), rows)


def _chain(fixture: Fixture, has_generator: bool) -> Section:
    rows = []
    for bit, output in enumerate(fixture.chain):
        kind, _, name = output.partition(":")
        use = _OUTPUTS.get(output) or _OUTPUTS[kind].format(name)
        use += ", only while it is pulsed" * (kind == "connect" and name in fixture.undriven)
        if not has_generator and output in (controls.GENERATOR_VIDEO, controls.GENERATOR_CLOCK):
            output, use = "spare", "Nothing"
        rows.append((f"register {bit // 8 + 1}, Q{bit % 8}", output, use))
    text = (
        "8-bit latched shift registers, such as the 74HC594, from the adapter onward. They "
        f"start cleared. Relays must settle within {amount(fixture.relay_s, 's')}, and last for "
        f"{fixture.relay_operations:,.0f} operations."
    )
    return Section("Chain", text, ("Output", "Name", "When HIGH"), rows)


def _relay_board(fixture: Fixture) -> Section:
    text = "Each relay's normally open contact joins one of the DMM's leads to a node."
    rows = [(2 * n, 2 * n + 1, node) for n, node in enumerate(fixture.columns) if node]
    return Section("Meters", text, ("Relay to HI", "Relay to LO", "Node"), rows)


def _hookups(fixture: Fixture) -> Section:
    text = (
        "Fit a labelled test point on each of these nodes, with a ground beside it. The operator "
        "is asked for each hookup in turn, with the power off."
    )
    if fixture.charge_monitor:
        text += (
            f" The probe on {fixture.charge_monitor} stays there: it shows that the capacitors "
            "are empty before each prompt."
        )
    rows = [
        (number, *(hookup.dmm or ("", "")), *(*hookup.probes, "", "", "", "")[:4])
        for number, hookup in enumerate(fixture.hookups, start=1)
    ]
    header = ("Hookup", "DMM HI", "DMM LO", *(f"Probe {n}" for n in (1, 2, 3, 4)))
    return Section("Hookups", text, header, rows)


def _meters(fixture: Fixture, slots: Sequence[int]) -> Section:
    nodes = ", ".join(filter(None, fixture.columns))
    if fixture.router == "wired":
        return Section(
            "Meters", "Wire the DMM's HI to {} and its LO to {}.".format(*fixture.columns)
        )
    if fixture.router == "hand":
        return Section("Meters", f"Fit labelled test points for the DMM's leads on {nodes}.")
    if fixture.router == "relays":
        return Section("Meters", f"Relays of the chain join each of the DMM's leads to {nodes}.")
    if len(fixture.columns) > 32 * len(slots):
        raise RefusedError(f"{fixture.id} needs two cards; add one to the site's `slots`.")
    cards = f"One 34932A card, in slot {slots[0]}. On it"
    cards = f"Two 34932A cards, in slots {slots[0]} and {slots[1]}. On both" if slots[1:] else cards
    text = (
        f"{cards}, join rows 1 and 5 to the SMU's HI, 2 and 6 "
        "to its LO, 3 and 7 to the DMM's HI, and 4 and 8 to its LO. Each column is a force and a "
        "sense wire, which meet at the node; the DMM is on the sense wire. Use the SMU's front "
        "terminals."
    )
    rows = []
    for column, node in enumerate(fixture.columns, start=1):
        channel = Crosspoint(1, column).channel_in(slots)
        slot, row, place = channel // 1000, channel // 100 % 10, channel % 100
        rows += [(column, f"slot {slot}, rows {row} to {row + 3}, column {place}", node)] * bool(
            node
        )
    return Section("Meters", text, ("Column", "On the matrix", "Node"), rows)


def _components(fixture: Fixture) -> Section:
    def switching(component: Component) -> str:
        resting = " (closed while powered)" * (component.relay in fixture.closed_relays)
        return "unclamp (normally closed)" if component.clamp else f"{component.relay}{resting}"

    def note(component: Component) -> str:
        ohms = component.discharge_ohms
        bleed = f"discharge through {amount(ohms, 'Ω')}" if ohms else ""
        curve = component.kind == "diode" and fixture.parasitics
        at = f"at {amount(component.amps, 'A')}" if curve else ""
        at += f", over {component.junctions} junctions" * bool(curve and component.junctions > 1)
        loop = f"at most {amount(component.henries, 'H')}" if component.henries else ""
        return "; ".join(filter(None, (at, loop, component.note, component.order, bleed)))

    text = "A diode's anode comes first, and its value is its forward drop. A relay is in series."
    text += " Where a note names a coil or a link, fit that: the value is its resistance."
    if fixture.discharge_rail:
        text += (
            " Discharge resistors go across their capacitors through a relay that closes when "
            f"{fixture.discharge_rail} falls to half."
        )
    rows = [
        (c.kind, _value(c.value, _UNITS[c.kind], c.tolerance), *c.between, switching(c), note(c))
        for c in fixture.components
    ]
    return Section("Components", text, ("Kind", "Value", "From", "To", "Relay", "Note"), rows)


def _trips(fixture: Fixture) -> Section:
    rows = [
        (
            " and ".join(
                f"{pin} is {side} {amount(volts, 'V')}"
                for side, levels in (("below", trip.below), ("above", trip.above))
                for pin, volts in levels.items()
            ),
        )
        for trip in fixture.trips
    ]
    text = "Comparators drop the power relay and disable the level shifters, as the lid does."
    return Section("Trips", text, ("When",), rows)


def _scope(scope: ScopeWiring, by_hand: bool) -> Section:
    paths = "with their ground springs" if by_hand else "behind relays at the socket"
    text = (
        f"10:1 probes of {_value(scope.probe_ohms, 'Ω', scope.probe_ohms_tolerance)} and "
        f"{amount(scope.probe_farads, 'F')}, {paths}. Trim the paths to "
        f"within {amount(scope.skew_s, 's')} of each other."
    )
    rows = [(n, ", ".join(nodes)) for n, nodes in enumerate(scope.channels, start=1)]
    return Section("Scope", text, ("Channel", "Nodes"), rows)


def _leakage(leakage: LeakageWiring) -> Section:
    how = "the drop across it" if leakage.method == "drop" else "the drift of each pin's capacitor"
    closed = f", with {', '.join(leakage.relays)} closed" * bool(leakage.relays)
    return Section(
        "Leakage references",
        f"References of {amount(leakage.low_volts, 'V')} and {amount(leakage.high_volts, 'V')}, "
        f"each switched to every probe's tip through "
        f"{_value(leakage.ohms, 'Ω', leakage.ohms_tolerance)}. The scope reads {how}{closed}, up "
        f"to {amount(leakage.full_scale_amps, 'A')}. They are off whenever the level "
        f"shifters are. Keep these clean: {', '.join(leakage.pins)}.",
    )


def _timing(timing: Timing, has_generator: bool) -> Section:
    text = (
        "This circuit is still to be designed. The board has a connector for it, and this is its "
        f"specification. It runs from an oscillator of {amount(timing.oscillator_hz, 'Hz')}. "
        f"A line has {controls.LINE_PIXELS} pixels. A pulse leaves its pin's idle "
        f"level. Sample pulses last {amount(timing.sample_s, 's')}, and clamp pulses "
        f"{timing.clamp_pixels} pixels. "
        f"Each pulse's driver has {amount(timing.pulse_ohms, 'Ω')} or less."
    )
    if has_generator:
        text += (
            " The generator can take the oscillator's place. The generator's video, from "
            f"{' to '.join(amount(volts, 'V') for volts in timing.video_range)}, is filtered with "
            f"{amount(timing.filter_s, 's')} and buffered to the node {controls.VIDEO_NODE}."
        )
    if timing.settle_s:
        text += f" The chip's clamps are given {amount(timing.settle_s, 's')} to settle."
    if timing.load_relay:
        text += (
            f" Outputs are timed with the relay {timing.load_relay} open and closed, which gives "
            f"their times at {amount(timing.output_farads, 'F')}."
        )
    if timing.noise_volts:
        text += f" The chopper adds at most {amount(timing.noise_volts, 'V')} RMS to a pixel."
    chopped = f"{amount(timing.reset_volts, 'V')} for half of each pixel, then lower by the video"
    rows = [(pin, _PULSES[role]) for pin, role in timing.pulses.items()]
    rows += [(pin, chopped) for pin in timing.video_pins]
    if timing.direct_pin:
        rows += [(timing.direct_pin, f"{amount(timing.direct_black_volts, 'V')} plus the video")]
    levels = {**timing.levels, **timing.offsets}
    rows += [
        (name, f"{amount(volts, 'V')} below the reset level") for name, volts in levels.items()
    ]
    if timing.data_pins:
        text += (
            f" The data outputs swing to {timing.data_rail}, and are read by "
            f"{amount(timing.hold_s, 's')} after the clock's edge: match the digital channels to "
            f"{amount(timing.skew_s, 's')}. Each channel and its relay add "
            f"{amount(timing.pod_farads, 'F')}, within {controls.POD_TOLERANCE:.0%}."
        )
        if timing.delay_s:
            text += (
                f" Each word must have settled at the channels {amount(timing.delay_s, 's')} "
                "after its clock edge."
            )
        if timing.reference_s:
            text += (
                f" The reference edges swing to {timing.data_rail} and back on alternate clocks, "
                f"with a time constant of {amount(timing.reference_s, 's')}, within "
                f"{controls.REFERENCE_TOLERANCE:.0%}."
            )
        rows += [(f"scope D{n}", pin) for n, pin in enumerate(timing.data_pins)]
        if timing.mark_line is not None:
            rows += [(f"scope D{controls.MARK_LINE}", line_name("A", timing.mark_line))]
        rows += [(f"scope D{controls.GATE_LINE}", "HIGH during lit pixels")]
        rows += [(f"scope D{controls.CLOCK_LINE}", "the pixel clock")]
    return Section("Timing circuit", text, ("Where", "Gets"), rows)


def _budgets(parasitics: Parasitics | None) -> Section:
    if parasitics is None:
        return Section("Layout budgets", "None is stated; add [parasitics] to fixture.toml.")
    text = "The uncertainty of each reading assumes that the built fixture meets these."
    if parasitics.kelvin:
        text += (
            f" Use Kelvin contacts on {', '.join(parasitics.kelvin)}: the sense wire goes to a "
            "second contact on the chip's own lead."
        )
    rows = [
        (what, amount(getattr(parasitics, key), unit)) for key, (unit, what) in _BUDGETS.items()
    ]
    return Section("Layout budgets", text, ("What", "Budget"), rows)


def line_name(port: str, line: int) -> str:
    return f"{port}{'DC'[line // 8]}BUS{line % 8}"


def _value(value: float, unit: str, tolerance: float) -> str:
    return f"{amount(value, unit)} ±{tolerance * 100:g} %"
