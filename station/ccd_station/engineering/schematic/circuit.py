"""Turns fixture.toml into the reference circuits that docs/fixture.md draws."""

from ccd_station.config.fixture import (
    DMM_HI,
    DMM_LO,
    LINK_OHMS,
    UNCLAMP,
    Component,
    Fixture,
    feed_of,
)
from ccd_station.config.parasitics import column_relay
from ccd_station.config.part import GND, Part
from ccd_station.engineering.schematic import catalogue, passives
from ccd_station.engineering.schematic.catalogue import Item
from ccd_station.engineering.schematic.interlocks import (
    ENABLED,
    output_net,
    place_comparison,
    place_interlocks,
    relay_for,
    supply_net,
)
from ccd_station.engineering.schematic.sheet import (
    FIVE_VOLTS,
    LOGIC_VOLTS,
    REFERENCE,
    Sheet,
)

_LINK = Item("W", "", "", "Wire link, as short as can be")
_SERIES_OHMS, _PULL_DOWN_OHMS, _PULL_UP_OHMS = 43.0, 100e3, 10e3
_MOST_TRANSLATOR_VOLTS = 5.5
_TWELVE_VOLTS, _BIAS_GAIN = "board.12V", 3
# The eight straps and the button.
_PORT_B_RESISTORS = 9


def line_net(pin: str) -> str:
    return f"adapter.{pin}"


def design(part: Part, fixture: Fixture) -> Sheet:
    sheet = Sheet(part, fixture)
    pins = sum(map(len, part.pins.values()))
    sheet.place(catalogue.socket_for(part.title, pins), "the chip")
    if fixture.chain:
        _place_controller(sheet)
        place_interlocks(sheet)
    else:
        sheet.place(catalogue.ONE_PORT_ADAPTER, "adapter")
        sheet.place(catalogue.PROTOTYPING_BOARD, "board")
    _place_rails(sheet)
    _place_drivers(sheet)
    for component in fixture.components:
        _place_component(sheet, component)
    _place_meters(sheet)
    _place_probes(sheet)
    if fixture.timing:
        sheet.place(catalogue.TIMING_CONNECTOR, "timing circuit, which is still to be designed")
    _decouple(sheet)
    translators = (each for each in sheet.placed if each.item.number == catalogue.TRANSLATOR.number)
    for _ in {each.reference for each in translators if sheet.leaded}:
        sheet.place(catalogue.CARRIER, "holds a level translator")
    return sheet


def _place_controller(sheet: Sheet) -> None:
    sheet.place(catalogue.TWO_PORT_ADAPTER, "adapter")
    sheet.place(catalogue.MAINS_ADAPTER, "the board's supply")
    sheet.place(catalogue.REGULATOR, "the board's supply", FIVE_VOLTS, LOGIC_VOLTS)
    sheet.place(catalogue.REFERENCE, "the board's supply", FIVE_VOLTS, REFERENCE)
    sheet.place(catalogue.RESET, "clears the chain")
    sheet.place(catalogue.BUTTON, "start button")
    for output in sheet.fixture.chain:
        sheet.place(catalogue.SHIFT_REGISTER, "chain", f"state.{output}", output_net(output))
    for _ in range(_PORT_B_RESISTORS):
        sheet.resistor("pull-up", LOGIC_VOLTS, sheet.new_net(), _PULL_UP_OHMS)


def _place_rails(sheet: Sheet) -> None:
    fixture = sheet.fixture
    for rail, wiring in fixture.rails.items():
        feed, volts = feed_of(rail), sheet.most_volts(rail)
        for _ in ("plus", "minus"):
            sheet.place(catalogue.JACK, "supply leads")
        if not fixture.chain:
            sheet.place(_LINK, f"{rail}'s lead", supply_net(rail), feed, value=LINK_OHMS)
        if wiring.preload_ohms:
            sheet.resistor(
                f"{rail} preload", supply_net(rail), GND, wiring.preload_ohms, volts=volts
            )
        sheet.resistor(f"{rail} bleeder", feed, GND, wiring.bleeder_ohms, volts=volts)
        if wiring.shunt_ohms:
            sheet.resistor(f"{rail} shunt", feed, rail, wiring.shunt_ohms, wiring.shunt_tolerance)
        else:
            sheet.place(_LINK, f"{rail}'s feed", feed, rail, value=LINK_OHMS)
        sheet.capacitor(f"{rail} decoupling", rail, GND, wiring.decoupling_farads, volts=volts)
    if rail := fixture.discharge_rail:
        sheet.resistor("pull-up", LOGIC_VOLTS, "discharge.held", _PULL_UP_OHMS)
        half = sheet.part.rails[rail].volts / 2
        place_comparison(sheet, "discharge", rail, half, half > 0, "discharge.held")


def _place_drivers(sheet: Sheet) -> None:
    fixture, bus = sheet.fixture, sheet.part.bus
    rail = feed_of(fixture.logic_rail)
    two_way = [p for p, line in fixture.lines.items() if bus and bus.kind == "i2c" and line < 2]
    swings = _place_swings(sheet) if fixture.chain else {}
    for pin in fixture.driven:
        level = line_net(pin) if pin in fixture.lines else output_net(f"level:{pin}")
        connect = f"connect:{pin}"
        driven = sheet.new_net() if connect in fixture.chain else pin
        if not fixture.logic_rail:
            sheet.place(_LINK, "adapter lines", level, pin, value=LINK_OHMS)
        elif pin in two_way:
            sheet.place(catalogue.I2C_TRANSLATOR, "level shifter")
            sheet.resistor("bus pull-up", rail, driven, 2200.0)
        else:
            shifted = sheet.new_net()
            if fixture.chain:
                low, high = swings[pin]
                sheet.place(catalogue.SELECTOR, "level shifter", low, high, level, ENABLED, shifted)
            else:
                sheet.place(catalogue.TRANSLATOR, "level shifter", level, rail, shifted)
            sheet.resistor("level shifter", shifted, driven, _SERIES_OHMS)
            sheet.resistor("level shifter", driven, GND, _PULL_DOWN_OHMS)
        if driven != pin:
            sheet.relay(catalogue.SIGNAL_RELAY, "connect", output_net(connect), driven, makes=pin)
    for node, each in fixture.board_lines.items():
        if not each.rail:
            sheet.place(_LINK, "adapter lines", line_net(node), node, value=LINK_OHMS)
            continue
        # A package has one supply, so each rail gets packages of its own.
        is_high = sheet.most_volts(each.rail) > _MOST_TRANSLATOR_VOLTS
        item = catalogue.WIDE_TRANSLATOR if is_high else catalogue.TRANSLATOR
        item = item._replace(description=f"{item.description}; fed by {each.rail}")
        sheet.place(item, "pull lines", line_net(node), feed_of(each.rail), node)
    if bus and bus.reply and not two_way and fixture.logic_rail:
        back = catalogue.TRANSLATOR._replace(description="The same, towards the adapter")
        sheet.place(back, "the chip's reply", bus.reply, LOGIC_VOLTS, sheet.new_net())


def _place_swings(sheet: Sheet) -> dict[str, tuple[str, str]]:
    """The nets from which each pin's shifter takes its LOW and its HIGH."""
    fixture, top = sheet.fixture, "swing.high"
    # HIGH follows the chip's own pin, which the shunt keeps a little below the feed.
    followed, rail = fixture.logic_rail, feed_of(fixture.logic_rail)
    if fixture.logic_drop_volts:
        share = 1 - fixture.logic_drop_volts / sheet.part.rails[followed].volts
        followed = sheet.divide("level shifter", rail, share)
    sheet.place(catalogue.BUFFER, "level shifter", followed, rail, top)
    swings = dict.fromkeys(fixture.driven, (GND, top))
    for output, (pins, high, volts) in fixture.margin_outputs.items():
        margin, chosen = sheet.new_net(), f"swing.{output}"
        # The buffer runs from the logic rail, so no margin can be above it.
        sheet.place(catalogue.BUFFER, "margin", sheet.level("margin", volts), rail, margin)
        usual = top if high else GND
        ends = (usual, margin, output_net(output), LOGIC_VOLTS, chosen)
        sheet.place(catalogue.SELECTOR, "margin", *ends)
        for pin in pins:
            low_net, high_net = swings[pin]
            swings[pin] = (low_net, chosen) if high else (chosen, high_net)
    return swings


def _place_component(sheet: Sheet, fitted: Component) -> None:
    a, b = fitted.between
    use = f"{a} to {b}" + f" ({fitted.note})" * bool(fitted.note)
    volts = sheet.most_volts(a, b)
    relay = relay_for(sheet, a, b)
    is_link = fitted.kind == "resistor" and fitted.value <= LINK_OHMS and not fitted.order
    if fitted.relay:
        control, behind = output_net(f"relay:{fitted.relay}"), b if is_link else sheet.new_net()
        sheet.relay(relay, f"relay {fitted.relay}", control, a, makes=behind)
        a = behind
    elif fitted.clamp:
        sheet.relay(relay, "lifts a clamp", output_net(UNCLAMP), a, breaks=(a := sheet.new_net()))
    if fitted.order:
        letter = fitted.kind[0].upper()
        value = fitted if fitted.kind == "diode" else fitted.value
        sheet.place(
            Item(letter, "", fitted.order, fitted.note or fitted.kind), use, a, b, value=value
        )
    elif fitted.kind == "diode":
        first, *others = passives.diodes(fitted, sheet.leaded)
        sheet.place(first, use, a, b, value=fitted)
        for item in others:
            sheet.place(item, use)
    elif fitted.kind == "capacitor":
        sheet.capacitor(use, a, b, fitted.value, fitted.tolerance, volts)
    elif not is_link:
        sheet.resistor(use, a, b, fitted.value, fitted.tolerance, volts)
    elif a != b:
        sheet.place(_LINK, use, a, b, value=fitted.value)
    if fitted.discharge_ohms:
        dump = sheet.new_net()
        sheet.relay(catalogue.RELAY, "discharge", "discharge.held", a, breaks=dump)
        sheet.resistor("discharge", dump, b, fitted.discharge_ohms, volts=volts)


def _place_meters(sheet: Sheet) -> None:
    fixture, reed = sheet.fixture, catalogue.SIGNAL_RELAY
    for node in filter(None, fixture.columns):
        if fixture.router == "relays":
            for lead in (DMM_HI, DMM_LO):
                sheet.relay(reed, "DMM", output_net(f"{lead}:{node}"), node, makes=lead)
        elif fixture.router == "matrix":
            for wire in ("force", "sense"):
                sheet.place(catalogue.HEADER, "matrix cable")
                if node in fixture.isolated and (wire == "force" or node in fixture.budget.kelvin):
                    control = output_net(column_relay(node))
                    sheet.relay(reed, "isolates a column", control, node, makes=f"{wire}.{node}")
        else:
            sheet.place(catalogue.TEST_POINT, "DMM")
    for output in fixture.lcr_outputs:
        sheet.relay(reed, "LCR meter", output_net(output), output.partition(":")[2], makes="lcr")
    for _ in range(2 * len(fixture.meters)):
        sheet.place(catalogue.TEST_POINT, "wired DMM")


def _place_probes(sheet: Sheet) -> None:
    scope, leakage, reed = sheet.fixture.scope, sheet.fixture.leakage, catalogue.SIGNAL_RELAY
    biases = {}
    if leakage:
        sheet.place(catalogue.DOUBLER, "leakage references", FIVE_VOLTS, _TWELVE_VOLTS)
        for output, volts in leakage.levels.items():
            use, source, tap, gated = "leakage references", *(sheet.new_net() for _ in range(3))
            level = sheet.level(use, volts / _BIAS_GAIN)
            sheet.place(catalogue.WIDE_AMPLIFIER, use, level, tap, _TWELVE_VOLTS, source)
            sheet.resistor(use, source, tap, 10e3 * (_BIAS_GAIN - 1), 0.001)
            sheet.resistor(use, tap, GND, 10e3, 0.001)
            sheet.place(catalogue.AND_GATE, use, output_net(output), ENABLED, LOGIC_VOLTS, gated)
            biases[gated] = source
    for channel, nodes in enumerate(scope.channels if scope else (), start=1):
        tip = f"probe.{channel}"
        if sheet.fixture.hookups:
            for _ in (*nodes, *nodes):
                sheet.place(catalogue.TEST_POINT, "probes, and their ground springs")
            continue
        sheet.place(catalogue.PROBE_SOCKET, "scope")
        for node in nodes:
            sheet.relay(reed, "probe", output_net(f"probe:{node}"), node, makes=tip)
        for gated, source in biases.items():
            assert leakage is not None
            sheet.resistor("leakage", source, fed := sheet.new_net(), leakage.ohms, 0.001)
            sheet.relay(reed, "leakage", gated, tip, makes=fed)


def _decouple(sheet: Sheet) -> None:
    item = passives.capacitor(100e-9, 0.1, 0.0, sheet.leaded)
    for _ in {each.reference for each in sheet.placed if each.item.letter == "U"}:
        sheet.place(item, "decoupling, one at each integrated circuit")
