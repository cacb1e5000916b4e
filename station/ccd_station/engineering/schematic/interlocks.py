"""The power relay, and all that drops it."""

from ccd_station.config.fixture import DRIVERS, POWER, Trip, feed_of
from ccd_station.config.part import GND
from ccd_station.engineering.schematic import catalogue
from ccd_station.engineering.schematic.catalogue import Item
from ccd_station.engineering.schematic.sheet import (
    FIVE_VOLTS,
    LOGIC_VOLTS,
    REFERENCE,
    REFERENCE_VOLTS,
    Sheet,
)

ENABLED, POWERED, DISABLE = "interlock.enabled", "interlock.powered", "adapter.disable"
_LID, _SOUND, _ARMED, _COILS = (f"interlock.{n}" for n in ("lid", "sound", "armed", "coils"))
_CLOSE, _AWAKE = "interlock.close", "interlock.awake"
_PULL_UP_OHMS = 10e3
# A level that is beyond a comparator's reach is divided by eleven.
_SENSE_OHMS, _SENSE_RETURN_OHMS, _SENSE_SHARE = 1e6, 100e3, 1 / 11
_LIGHT_AMPS = 1.0


def output_net(output: str) -> str:
    return f"chain.{output}"


def supply_net(rail: str) -> str:
    return f"{rail}.supply"


def relay_for(sheet: Sheet, *nodes: str) -> Item:
    heavy = [name for name, rail in sheet.part.rails.items() if rail.limit_amps > _LIGHT_AMPS]
    return catalogue.HEAVY_RELAY if set(heavy).intersection(nodes) else catalogue.RELAY


def place_interlocks(sheet: Sheet) -> None:
    """A flip-flop is set by the rising edge of `power`, and cleared by the lid or a trip."""
    place, power = sheet.place, output_net(POWER)
    # One switch cuts the coils with no logic in between. The other tells the logic and the adapter.
    place(catalogue.COIL_SWITCH, "lid: cuts the power relay's coils", FIVE_VOLTS, _COILS)
    place(catalogue.LID_SWITCH, "lid: to the adapter and the interlock", _LID, GND)
    if sheet.fixture.router == "matrix":
        place(catalogue.LID_SWITCH, "lid: the SMU's interlock", "smu.interlock", GND)
    for net in (_LID, _SOUND, POWERED, DISABLE):
        sheet.resistor("pull-up", LOGIC_VOLTS, net, _PULL_UP_OHMS)
    place(catalogue.TRANSISTOR, "interlock", _LID, _SOUND)
    for trip in sheet.fixture.trips:
        _place_trip(sheet, trip)
    place(catalogue.FLIP_FLOP, "interlock", power, _SOUND, _ARMED)
    place(catalogue.AND_GATE, "interlock", power, _ARMED, LOGIC_VOLTS, _CLOSE)
    place(catalogue.INVERTER, "interlock", DISABLE, _AWAKE)
    place(catalogue.AND_GATE, "interlock", output_net(DRIVERS), _CLOSE, _AWAKE, ENABLED)
    place(catalogue.AND_GATE, "latch", "adapter.latch", LOGIC_VOLTS, _AWAKE, "chain.latch")
    poles = [(relay_for(sheet, r), supply_net(r), feed_of(r)) for r in sheet.fixture.rails]
    for item, common, makes in (*poles, (catalogue.RELAY, POWERED, GND)):
        sheet.relay(item, "power relay", _CLOSE, common, makes=makes, coil_supply=_COILS)


def place_comparison(
    sheet: Sheet, use: str, node: str, volts: float, above: bool, output: str
) -> None:
    """A comparator that lets go of `output` while a node is above a level, or else below it."""
    sensed, nominal = sheet.new_net(), sheet.part.nominal.get(node, volts)
    # A rail is sensed before its shunt, where the current does not count as the chip's.
    source = feed_of(node) if node in sheet.part.rails else node
    sheet.resistor(use, source, sensed, _SENSE_OHMS, 0.001)
    if not (0 < volts < REFERENCE_VOLTS and 0 <= nominal <= 5.5):
        base, base_volts = (REFERENCE, REFERENCE_VOLTS) if volts <= 0 else (GND, 0.0)
        sheet.resistor(use, sensed, base, _SENSE_RETURN_OHMS, 0.001)
        volts = base_volts + (volts - base_volts) * _SENSE_SHARE
    inputs = (sensed, sheet.level(use, volts))
    sheet.place(catalogue.COMPARATOR, use, *inputs[:: 1 if above else -1], output)


def _place_trip(sheet: Sheet, trip: Trip) -> None:
    """The comparators share one line, which rises only when all of them let go."""
    met = sheet.new_net()
    sheet.resistor("pull-up", LOGIC_VOLTS, met, _PULL_UP_OHMS)
    for above, levels in ((False, trip.below), (True, trip.above)):
        for node, volts in levels.items():
            place_comparison(sheet, "trip", node, volts, above, met)
    sheet.place(catalogue.TRANSISTOR, "trip", met, _SOUND)
