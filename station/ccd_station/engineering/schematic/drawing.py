"""A hand-built fixture as an SVG drawing: what each pin goes to, and where the probes go."""

import math
import textwrap
from collections.abc import Iterator
from html import escape

from ccd_reports.units import engineering as amount
from ccd_station.config.fixture import LINK_OHMS, Component, Fixture, feed_of
from ccd_station.config.part import GND, Part
from ccd_station.engineering.schematic import passives
from ccd_station.engineering.wiring import line_name
from ccd_station.errors import RefusedError

_WIDTH, _ROW, _TOP = 1080, 26, 96
_CHIP_LEFT, _CHIP_RIGHT, _BRANCH = 370, 540, 770
_COLUMNS, _PART_LENGTH, _TAG_WIDTH = 3, 130, 68
_UNITS = {"resistor": "Ω", "capacitor": "F", "diode": "V"}
_COLOURS = ("#0b5cad", "#a4420e", "#1a7339", "#7a3aa6", "#8a6500", "#444444")
_STYLE = (
    "text{font:13px sans-serif;fill:#111}.small{font-size:11px}.title{font:bold 17px sans-serif}"
    ".tag{font:bold 11px sans-serif;fill:#fff}path{fill:none;stroke:#111;stroke-width:1.3}"
    ".box{fill:#f3f3f3;stroke:#111;stroke-width:1.3}"
)
_SYMBOLS = {
    "resistor": "h50v-5h30v10h-30v-5m30 0h50",
    "capacitor": "h61m0 -8v16m8 -16v16m0 -8h61",
    "diode": "h58m0 -6v12l13 -6l-13 -6m13 0v12m0 -6h59",
    "coil": "h45" + "a5 6 0 0 1 10 0" * 4 + "h45",
    "link": "h130",
}


class Drawing:
    def __init__(self, part: Part, fixture: Fixture) -> None:
        if fixture.chain:
            raise RefusedError(
                f"Fixture {fixture.id} needs a board, and only a hand-built one is drawn; add "
                "--config station.breakout.toml, or choose another --format"
            )
        self._part, self._fixture = part, fixture
        self._sources = self._pin_sources()
        self._outputs = [
            pin
            for pin in part.pins
            if pin not in self._sources and (self._tags(pin) or self._joined(pin))
        ]

    def svg(self) -> str:
        part, fixture = self._part, self._fixture
        right_rows = sum(max(len(self._beside(pin)), 1) for pin in self._outputs)
        bottom = _TOP + _ROW * max(len(self._sources), right_rows)
        others = self._other_components()
        board_rows = math.ceil(len(others) / _COLUMNS)
        notes_top = bottom + 70 + (_ROW + 10) * board_rows
        notes = [line for note in self._notes() for line in textwrap.wrap(note, 150)]
        height = notes_top + 20 * len(notes) + 10
        shapes = [
            f'<rect width="{_WIDTH}" height="{height}" fill="#fff"/>',
            _text(20, 30, f"{part.title} on fixture {fixture.id}", style="title"),
            _text(20, 52, "Nodes of one name are joined. No such fixture has been built."),
            f'<rect class="box" x="{_CHIP_LEFT}" y="{_TOP - _ROW}" '
            f'width="{_CHIP_RIGHT - _CHIP_LEFT}" height="{bottom - _TOP + _ROW}"/>',
            *self._left_side(),
            *self._right_side(),
            _text(20, bottom + 30, "Also on the board", style="title"),
        ]
        for place, fitted in enumerate(others):
            column, row = divmod(place, board_rows)
            x, y = 135 + column * _WIDTH // _COLUMNS, bottom + 66 + (_ROW + 10) * row
            shapes += [_text(x - 5, y + 4, fitted.between[0], "end")]
            shapes += _component(x, y, fitted, fitted.between[1])
        shapes += (_text(20, notes_top + 20 * n, line) for n, line in enumerate(notes))
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}" '
            f'width="{_WIDTH}" height="{height}" role="img">\n'
            f"<title>{escape(part.title)}: the hook-up</title>\n"
            f"<style>{_STYLE}</style>\n" + "\n".join(shapes) + "\n</svg>\n"
        )

    def _pin_sources(self) -> dict[str, str]:
        """The pins on the left, with what feeds each."""
        part, fixture = self._part, self._fixture
        shifter = f", shifted to {fixture.logic_rail}" * bool(fixture.logic_rail)
        reply = {part.bus.reply: "FT232H ADBUS2"} if part.bus and part.bus.reply else {}
        return {
            **{
                rail: f"{wiring.supply} output {wiring.output}, {amount(volts, 'V')}"
                + " (its plus to ground)" * (volts < 0)
                for rail, wiring in fixture.rails.items()
                for volts in [part.rails[rail].volts]
            },
            **{pin: f"FT232H {line_name('A', n)}{shifter}" for pin, n in fixture.lines.items()},
            **reply,
            **dict.fromkeys((*fixture.grounded, GND), "ground"),
        }

    def _left_side(self) -> Iterator[str]:
        for row, (pin, source) in enumerate(self._sources.items()):
            y = _TOP + _ROW * row
            yield _text(_CHIP_LEFT + 6, y + 4, pin)
            yield f'<path d="M{_CHIP_LEFT} {y}h-130"/>'
            yield _text(_CHIP_LEFT - 4, y - 3, self._numbers(pin), "end", "small")
            yield _text(_CHIP_LEFT - 136, y + 4, source, "end")
            yield from _tags(_CHIP_LEFT - 120, y, self._tags(pin))

    def _right_side(self) -> Iterator[str]:
        y = _TOP
        for pin in self._outputs:
            beside = self._beside(pin)
            yield _text(_CHIP_RIGHT - 6, y + 4, pin, "end")
            yield _text(_CHIP_RIGHT + 4, y - 3, self._numbers(pin), style="small")
            down = _ROW * max(len(beside) - 1, 0)
            yield f'<path d="M{_CHIP_RIGHT} {y}H{_BRANCH}v{down}"/>'
            yield from _tags(_CHIP_RIGHT + 40, y, self._tags(pin))
            for row, fitted in enumerate(beside):
                other = fitted.between[fitted.between[0] == pin]
                yield from _component(_BRANCH, y + _ROW * row, fitted, other)
            yield from [_text(_BRANCH + 5, y + 4, pin)] * (not beside)
            y += down + _ROW

    def _numbers(self, pin: str) -> str:
        return " ".join(map(str, self._part.pins[pin]))

    def _joined(self, pin: str) -> list[Component]:
        return [fitted for fitted in self._fixture.components if pin in fitted.between]

    def _beside(self, pin: str) -> list[Component]:
        """The components from a pin to no other pin. A diode is drawn from its anode."""
        pins = self._part.pins.keys() - {pin, GND}
        return [
            fitted
            for fitted in self._joined(pin)
            if pins.isdisjoint(fitted.between)
            if fitted.kind != "diode" or fitted.between[0] == pin
        ]

    def _other_components(self) -> list[Component]:
        drawn = [fitted for pin in self._outputs for fitted in self._beside(pin)]
        others = []
        for rail, wiring in self._fixture.rails.items():
            feed = feed_of(rail)
            others += [
                Component("resistor", (feed, rail), wiring.shunt_ohms or LINK_OHMS),
                Component("resistor", (feed, GND), wiring.bleeder_ohms),
                Component("capacitor", (rail, GND), wiring.decoupling_farads),
            ]
            if wiring.preload_ohms:
                others += [Component("resistor", (feed, GND), wiring.preload_ohms)]
        return others + [fitted for fitted in self._fixture.components if fitted not in drawn]

    def _tags(self, node: str) -> list[tuple[int, str]]:
        """The hookups that put something on a node, and what."""
        fixture, tags = self._fixture, list[tuple[int, str]]()
        if not fixture.hookups:
            return [(0, "DMM")] * (node in fixture.columns and node != GND)
        for number, hookup in enumerate(fixture.hookups, start=1):
            tags += [(number, "DMM")] * (node in (hookup.dmm or ())[:1])
            tags += [(number, f"CH{n}") for n, on in enumerate(hookup.probes, 1) if on == node]
        stays = len(tags) == len(fixture.hookups) > 1 and len({what for _, what in tags}) == 1
        return [(0, tags[0][1])] if stays else tags

    def _notes(self) -> Iterator[str]:
        part, fixture = self._part, self._fixture
        if fixture.hookups:
            yield (
                "A coloured tag gives the number of a prompt, and the DMM's HI lead or the scope's "
                "probe that then goes there. A grey one never moves."
            )
        yield (
            "Each supply's lead goes to its rail's node RAIL.feed. The other leads, the probes' "
            "ground springs and the adapter's ground go to GND."
        )
        if fixture.logic_rail:
            yield (
                f"A shifted line passes a level shifter that {fixture.logic_rail} feeds, then "
                "43 Ω. Its pin has 100 kΩ to GND."
            )
        for node, each in fixture.board_lines.items():
            shifter = f", through a level shifter that {each.rail} feeds" * bool(each.rail)
            yield f"{node} is driven by FT232H {line_name('A', each.line)}{shifter}."
        probed = fixture.scope.channel_of if fixture.scope else {}
        for node in (node for node in probed if node not in part.pins):
            yield f"Probe {probed[node]} goes on {node}, and stays there."
        if unused := [pin for pin in part.pins if pin not in (*self._sources, *self._outputs)]:
            yield f"Left open: {', '.join(unused)}."


def _text(x: float, y: float, text: str, anchor: str = "start", style: str = "") -> str:
    styled = f' class="{style}"' * bool(style) + f' text-anchor="{anchor}"' * (anchor != "start")
    shown = "".join(filter(str.isprintable, text))
    return f'<text x="{x:g}" y="{y:g}"{styled}>{escape(shown)}</text>'


def _tags(x: int, y: int, tags: list[tuple[int, str]]) -> Iterator[str]:
    for place, (number, what) in enumerate(tags):
        left, colour = x + _TAG_WIDTH * place, _COLOURS[(number - 1) % 5 if number else -1]
        yield f'<rect x="{left}" y="{y - 9}" width="60" height="18" rx="9" fill="{colour}"/>'
        yield _text(left + 30, y + 4, f"{number}: {what}" if number else what, "middle", "tag")


def _component(x: int, y: int, fitted: Component, to: str) -> Iterator[str]:
    kind: str = fitted.kind
    label = amount(fitted.value, _UNITS[kind])
    if fitted.note.startswith("coil"):
        kind, label = "coil", fitted.note.rpartition(": ")[2].partition(",")[0]
    elif kind == "resistor" and fitted.value <= LINK_OHMS:
        kind, label = "link", "wire"
    elif kind == "diode":
        string = (item.number.removesuffix("-TAP") for item in passives.diodes(fitted, leaded=True))
        label = fitted.order.rpartition(" ")[2] or " + ".join(string)
    yield f'<path d="M{x} {y}{_SYMBOLS[kind]}"/>'
    if kind == "diode":
        yield _text(x + _PART_LENGTH / 2, y - 9, label, "middle", "small")
    else:
        yield _text(x + 44, y - 4, label, "end", "small")
    yield _text(x + _PART_LENGTH + 5, y + 4, to)
