"""The tables of a fixture that is built by hand, and whose leads and probes a person moves."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta

from ccd_station.config.part import GND, Part, unknown
from ccd_station.config.toml_file import Strict

if TYPE_CHECKING:
    from ccd_station.config.fixture import Component, Fixture

DMM_HI, DMM_LO = "dmm_hi", "dmm_lo"
# From 45 V, this many time constants leave a capacitor with 0.3 V.
_TIME_CONSTANTS = 5


class Hookup(Strict, frozen=True):
    """Where the operator puts the DMM's leads and the probes, at one prompt."""

    # The nodes of HI and LO.
    dmm: tuple[str, str] | None = None
    # The node of each probe, from channel 1; "" for one that is taken off.
    probes: Annotated[tuple[str, ...], Meta(max_length=4)] = ()

    @property
    def places(self) -> list[str]:
        leads = zip((DMM_HI, DMM_LO), self.dmm or (), strict=False)
        return [*map(":".join, leads), *(f"probe:{node}" for node in self.probes if node)]


class BoardLine(Strict, frozen=True):
    """A line of the adapter that drives a node of the board, and no input of the chip."""

    line: Annotated[int, Meta(ge=0, le=15)]
    # The rail that its level shifter follows. Without one it gives the adapter's own 3.3 V.
    rail: str = ""


def channels_of(hookups: Sequence[Hookup]) -> tuple[tuple[str, ...], ...]:
    """The nodes that each probe visits."""
    count = max((len(each.probes) for each in hookups), default=0)
    return tuple(
        tuple(dict.fromkeys(filter(None, ("".join(h.probes[n : n + 1]) for h in hookups))))
        for n in range(count)
    )


def pull_of(fixture: "Fixture", pin: str) -> "tuple[str, Component] | None":
    """The board's line that pulls a pin, and the resistor through which it does."""
    for fitted in fixture.components:
        if fitted.kind == "resistor" and pin in fitted.between:
            for line in set(fitted.between) & fixture.board_lines.keys():
                return line, fitted
    return None


def monitored(fixture: "Fixture") -> list[str]:
    """The nodes that have a diode into the charge monitor."""
    diodes = (fitted.between for fitted in fixture.components if fitted.kind == "diode")
    return [anode for anode, cathode in diodes if cathode == fixture.charge_monitor]


def proving_line(fixture: "Fixture") -> str | None:
    """The line that can raise the charge monitor while the chip has no power."""
    lines = fixture.board_lines
    return next((n for n in monitored(fixture) if n in lines and not lines[n].rail), None)


def hookup_problems(fixture: "Fixture", part: Part, nodes: Collection[str]) -> Iterator[str]:
    hookups, by_hand = fixture.hookups, fixture.router == "hookups"
    if by_hand != bool(hookups):
        yield 'router = "hookups" and [[hookups]] tables go together; give both, or neither'
    if (by_hand or fixture.board_lines or fixture.charge_monitor) and not (
        by_hand and not fixture.chain
    ):
        yield 'hookups, board_lines and charge_monitor need router = "hookups" and no chain'
    for number, hookup in enumerate(hookups, start=1):
        yield from unknown(f"hookup {number}", "node", (*(hookup.dmm or ()), *hookup.probes), nodes)
        if not hookup.places:
            yield f"hookup {number}: it is empty; give it `dmm` or `probes`"
        if any(hookup.probes) and fixture.scope is None:
            yield f"hookup {number}: its probes need a [scope] table; add one"
    for name, wiring in fixture.board_lines.items():
        yield from unknown(f"board_lines.{name}", "rail", filter(None, [wiring.rail]), part.rails)
        if "." not in name:
            yield (
                f"board_lines: {name} could be mistaken for a pin; put a dot in its name, as in "
                '"pull.1"'
            )
    if by_hand and part.power.discharge:
        yield from _discharge_problems(fixture, part)


def _discharge_problems(fixture: "Fixture", part: Part) -> Iterator[str]:
    """There is no lid, so no hand may come before each capacitor is seen to be empty."""
    monitor, timeout_s = fixture.charge_monitor, part.power.discharge_timeout_s
    if not (monitor and all(monitor in hookup.probes for hookup in fixture.hookups)):
        yield "charge_monitor: this part stores charge; name a node that every hookup probes"
        return
    if proving_line(fixture) is None:
        yield (
            "charge_monitor: the station cannot raise this node to test its probe; fit a diode "
            "to it from one of [board_lines]"
        )
    for pin in part.power.discharge:
        bleeders = [
            fitted.value
            for fitted in fixture.components
            if fitted.kind == "resistor" and set(fitted.between) == {pin, GND}
        ]
        ohms = 1 / sum(1 / each for each in bleeders) if bleeders else math.inf
        if not _TIME_CONSTANTS * ohms * fixture.farads_on(pin, ()) < timeout_s:
            yield f"components: {pin} needs a fixed bleeder that empties it within {timeout_s:g} s"
        tops = [r.most_volts for r in part.ratings if pin in r.pins and r.reference == GND]
        is_negative = any(top is not None and top < 1 for top in tops)
        if not is_negative and pin not in monitored(fixture):
            yield f"charge_monitor: it cannot see {pin}; fit a diode from there to {monitor}"
