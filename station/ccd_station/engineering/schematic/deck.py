"""A fixture as an ngspice deck, which powers it up in order and then opens its lid."""

import math
import re
from collections.abc import Iterator, Mapping
from importlib import resources

from ccd_reports.units import convert, parse_unit
from ccd_station.config.fixture import ADAPTER_VOLTS, DRIVERS, POWER, Component
from ccd_station.config.folder import StationFolder
from ccd_station.config.parasitics import Parasitics
from ccd_station.config.part import GND, INPUTS, Part
from ccd_station.engineering.schematic.circuit import line_net
from ccd_station.engineering.schematic.interlocks import DISABLE, supply_net
from ccd_station.engineering.schematic.sheet import FIVE_VOLTS, Placed, Sheet
from ccd_station.limits.reader import read_table, table_path

_RELAYS_S, _STAGE_S, _AFTER_S = 6e-3, 8e-3, 40e-3
_JUNCTION_OHMS, _JUNCTION_SLOPE_VOLTS, _THERMAL_VOLTS = 0.1, 0.027, 0.025865
_MOST_JUNCTION_VOLTS = 0.7


def most_supply_amps(folder: StationFolder, name: str, part: Part) -> dict[str, float]:
    """What the limit table lets a good chip draw from each rail, or else the supply's limit."""
    rows, most = read_table(table_path(folder.limits, name, "final"), part.pins).by_name, {}
    for rail, facts in part.rails.items():
        own = (row for row in rows.get(facts.overload_check, ()) if rail in (row.pins or [rail]))
        highs = [
            convert(row.high, row.unit, "A")
            for row in own
            if row.high is not None and parse_unit(row.unit).base == "A"
        ]
        most[rail] = max(highs, default=facts.limit_amps)
    return most


class Deck:
    def __init__(self, sheet: Sheet, chip_amps: Mapping[str, float]) -> None:
        self._sheet, self._chip_amps = sheet, chip_amps
        self._part, self._fixture = sheet.part, sheet.fixture
        self._names = {GND: "0"}
        order = self._part.power.order
        self._starts = {n: _RELAYS_S + _STAGE_S * i for i, stage in enumerate(order) for n in stage}
        self._event_s = _RELAYS_S + _STAGE_S * (len(order) + 1)

    def text(self) -> str:
        models = resources.files(__package__).joinpath("models.cir").read_text(encoding="utf-8")
        sections = (self._heading(), [models], self._bench(), self._board(), self._analysis())
        return "\n\n".join("\n".join(lines).strip() for lines in sections) + "\n.end\n"

    def node(self, net: str) -> str:
        """ngspice ignores letter case, and gives most punctuation a meaning."""
        if net not in self._names:
            name = re.sub(r"[^a-z0-9]", "_", net.lower())
            while name in (*self._names.values(), "gnd", "time") or not name[:1].isalpha():
                name = f"n_{name}"
            self._names[net] = name
        return self._names[net]

    def _heading(self) -> Iterator[str]:
        yield _comment(f"Fixture {self._fixture.id}, for the {self._part.title}.")
        yield "* No board has been built. The timing circuit and the instruments are left out."
        yield "* The rails are all up at `event`. Set a time to `event` for that thing to happen."
        yield f".param event={self._event_s:g} never=1"
        yield f".param lid_opens={{{'event' if self._fixture.chain else 'never'}}}"
        yield "* The lid stays open for this long."
        yield ".param lid_open_for=10m"
        for rail in self._fixture.rails:
            yield f".param {self.node(rail)}_lost={{never}}"
        yield "* The share that the chip draws of the most that its limit table allows."
        yield ".param draw=1"
        yield "* How long a relay takes to move, and the pole of the power relay for each rail."
        yield ".param release=3m"
        for rail in self._fixture.rails if self._fixture.chain else ():
            yield f".param {self.node(rail)}_release={{release}}"

    def _bench(self) -> Iterator[str]:
        part, fixture, node = self._part, self._fixture, self.node
        yield "* The bench: supplies, the adapter's lines and the chain's bits, the lid, the chip."
        for rail, facts in part.rails.items():
            name, start = node(rail), self._starts[rail]
            # Rails of one stage share a level as far as each goes, as the station raises them.
            furthest = max(abs(part.rails[r].volts) for r in part.rails if self._starts[r] == start)
            end = start + _STAGE_S / 2 * abs(facts.volts) / furthest
            ends = " ".join((node(supply_net(rail)), "0")[:: 1 if facts.volts > 0 else -1])
            wanted = node(f"{rail}.wanted")
            yield f"V{wanted} {wanted} 0 pwl(0 0 {start:g} 0 {end:g} {abs(facts.volts):g})"
            yield f"X{wanted} {ends} {wanted} supply amps={facts.limit_amps:g} lost={{{name}_lost}}"
            amps = f"{{draw * {self._chip_amps[rail]:g}}}"
            yield f"Xchip_{name} {name} chip_load amps={amps} volts={facts.volts:g}"
        for pin in fixture.lines:
            start = 1e-3 if fixture.chain else self._starts[INPUTS]
            yield self._step(line_net(pin), ADAPTER_VOLTS * part.inputs[pin], start)
        for node_name in fixture.board_lines:
            yield self._step(line_net(node_name), 0.0, 0.0)
        if not fixture.chain:
            return
        yield f"Vboard {node(FIVE_VOLTS)} 0 pwl(0 0 100u 5)"
        yield f"Vdisable {node(DISABLE)} 0 0"
        yield ".global lid_is_closed"
        yield "Vlid lid_is_closed 0 pulse(1 0 {lid_opens} 10u 10u {lid_open_for} 10)"
        at_rest = {
            *(f"connect:{pin}" for pin in part.inputs if pin not in fixture.undriven),
            *(f"level:{pin}" for pin, high in part.inputs.items() if high),
            *(f"relay:{relay}" for relay in fixture.closed_relays),
            POWER,
            DRIVERS,
        }
        for output in fixture.chain:
            start = self._starts[INPUTS] if output == DRIVERS else 1e-3
            yield self._step(f"state.{output}", float(output in at_rest), start)

    def _step(self, net: str, volts: float, start_s: float) -> str:
        name = self.node(net)
        wave = f"pwl(0 0 {start_s:g} 0 {start_s + 1e-5:g} {volts:g})" if volts else "0"
        return f"V{name} {name} 0 {wave}"

    def _board(self) -> Iterator[str]:
        yield "* The board. Each name holds the part's reference in the parts list."
        use = ""
        for number, placed in enumerate(self._sheet.placed):
            if placed.nets and (placed.item.model or placed.value):
                if placed.use != use:
                    yield _comment(use := placed.use)
                yield from self._element(f"{placed.reference}_{number}", placed)
        yield "* The wiring's own capacitance and insulation."
        ohms = (self._fixture.parasitics or Parasitics()).insulation_ohms
        for pin in sorted(self._part.pins.keys() - {GND, *self._fixture.grounded}):
            yield f"Cstray_{self.node(pin)} {self.node(pin)} 0 {self._fixture.stray_on(pin):g}"
            yield f"Rstray_{self.node(pin)} {self.node(pin)} 0 {ohms:g}"

    def _element(self, name: str, placed: Placed) -> Iterator[str]:
        nets, value = " ".join(map(self.node, placed.nets)), placed.value
        if isinstance(value, Component):
            anode, cathode = nets.split()
            yield from _diode(name, anode, cathode, value)
        elif value is not None:
            yield f"{'C' if placed.item.letter == 'C' else 'R'}_{name} {nets} {value:g}"
        else:
            rail = next((r for r in self._part.rails if supply_net(r) in placed.nets), None)
            own = f" seconds={{{self.node(rail)}_release}}" if rail else ""
            yield f"X_{name} {nets} {placed.item.model}{own}"

    def _analysis(self) -> Iterator[str]:
        yield ".options rshunt=1e12 method=gear"
        yield f".tran 100u {self._event_s + _AFTER_S:g} uic"
        rails, measured = self._part.rails, set()
        for rating in self._part.ratings:
            for rail in (pin for pin in rating.pins if pin in rails and rating.reference in rails):
                pair = self.node(rail), self.node(rating.reference)
                yield _comment(
                    f"{rail} is rated {rating.least_volts} to {rating.most_volts} V above "
                    f"{rating.reference} ({rating.source})."
                )
                for end in () if pair in measured else ("min", "max"):
                    difference = "par('v({})-v({})')".format(*pair)
                    yield f".meas tran {end}_{'_'.join(pair)} {end} {difference}"
                measured.add(pair)
        for name in map(self.node, rails):
            yield f".meas tran {name}_at_event find v({name}) at={{event}}"
            yield f".meas tran {name}_at_end find v({name}) at={self._event_s + 0.99 * _AFTER_S:g}"


def _diode(name: str, anode: str, cathode: str, fitted: Component) -> Iterator[str]:
    """The whole string. What is more than its junctions can drop is a Zener diode's."""
    ohms, slope = fitted.junctions * _JUNCTION_OHMS, fitted.junctions * _JUNCTION_SLOPE_VOLTS
    forward = min(fitted.value, fitted.junctions * _MOST_JUNCTION_VOLTS)
    reverse_amps = fitted.amps / math.expm1(max((forward - fitted.amps * ohms) / slope, 1.0))
    yield f".model m_{name} d is={reverse_amps:.3g} n={slope / _THERMAL_VOLTS:.3f} rs={ohms:g}"
    yield f"D_{name} {anode} inside_{name} m_{name}"
    yield f"V_{name} inside_{name} {cathode} {fitted.value - forward:.4g}"


def _comment(text: str) -> str:
    """On one line and in ASCII, so that a user's note cannot become a command."""
    return "* " + " ".join(text.split()).replace("µ", "u").encode("ascii", "replace").decode()
