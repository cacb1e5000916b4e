"""Proves a fixture's own relays, with no power on the chip, by the load that each switches in.

The SMU reads one node against all the others, at a level where no junction of the chip conducts.
A chip can only add to a load, so a load that is missing is never the chip's doing. A weld is blamed
only if closing the relay changes nothing, which a leaky chip cannot imitate.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ccd_instruments.drivers.smu import Function, SmuReading
from ccd_station.config.fixture import UNCLAMP
from ccd_station.config.parasitics import column_relay
from ccd_station.config.sites import joins_scope_group
from ccd_station.rack.routing import MatrixRouter, Row
from ccd_station.site.continuity import ContinuityTest
from ccd_station.site.errors import SharedWeldError, WearError
from ccd_station.site.matrix_proof import MatrixProof
from ccd_station.site.switched_loads import (
    TIE_OHMS,
    SwitchedLoad,
    clamped_node,
    has_fixed_load,
    tied_to,
)

if TYPE_CHECKING:
    from ccd_station.site.site import Site

_VOLTS = 0.2
# From here up a voltage is forced, since hum would swamp so small a current.
_HIGH_OHMS = 10e3
# A capacitor is read as the resistor that would hold the voltage it reaches in this time. That is
# the longest that an SMU takes over one reading.
_CHARGING_S = 0.03
# In multiples of the load itself: the least that shows it, the least that closing its relay must
# add, and the most that still lets that be seen.
_PRESENT, _ADDED, _SWAMPED = 0.55, 0.3, 30.0
# And the most that it shows with nothing beside it.
_ALONE = 1.3
_SHORT_VOLTS = 5e-3
_TOLERABLE_HUM = 0.1
# A clamp of one Schottky diode drops less than this, and a junction of the chip more.
_CLAMPED_VOLTS = 0.42
# A diode that is rated to drop only this much is little more than a resistor at so small a current.
_LARGE_DIODE_VOLTS = 0.3
_UNCHANGED = 1.03


class RelayProof:
    """Each method yields the faults that it finds."""

    def __init__(
        self, site: "Site", matrix: MatrixRouter, columns: MatrixProof, socket_is_empty: bool
    ) -> None:
        self._site, self._matrix, self._columns = site, matrix, columns
        self._fixture, self._socket_is_empty = site.fixture, socket_is_empty

    def welds(self, loads: Iterable[SwitchedLoad]) -> Iterator[WearError]:
        """Like loads are read all together, and singly only if that shows something."""
        groups: dict[object, list[SwitchedLoad]] = {}
        for load in loads:
            shares = TIE_OHMS <= load.ohms < math.inf and not has_fixed_load(
                self._fixture, load.node
            )
            groups.setdefault(load.relay.partition(":")[0] if shares else load, []).append(load)
        for group in groups.values():
            if len(group) == 1 or self._share(group) >= _PRESENT:
                yield from filter(None, map(self._weld, group))

    def open_relays(self, loads: Iterable[SwitchedLoad]) -> Iterator[WearError]:
        for load in loads:
            if not self._shows(load):
                relay = _describe(load)
                if load.node in self._fixture.isolated and not self._columns.reaches_diode(
                    load.node
                ):
                    relay += f" or {column_relay(load.node)}"
                probe = ", or the probe is off" * load.relay.startswith("probe:")
                yield WearError("fixture", f"{relay} does not close{probe}; replace it")

    def welded_isolating_relays(self, loads: Iterable[SwitchedLoad]) -> Iterator[WearError]:
        """For an empty socket, where no diode shows them: the column still reaches a load."""
        for load in {each.node: each for each in loads}.values():
            if load.node in self._fixture.isolated and self._shows(load, isolated=True):
                relay = column_relay(load.node)
                yield WearError("fixture", f"relay {relay} is welded; replace it")

    def clamps(self) -> Iterator[WearError]:
        """The rails' clamps must conduct at rest, and let go for the contact test."""
        if (node := clamped_node(self._fixture)) is None:
            return
        if (at_rest := self._drop_below_ground(node)) > _CLAMPED_VOLTS:
            yield WearError("fixture", f"relay {UNCLAMP} does not close; replace it")
            return
        self._site.board.switch({UNCLAMP: True})
        drop = self._drop_below_ground(node)
        is_welded = 2 * _SHORT_VOLTS < drop < _CLAMPED_VOLTS and drop < _UNCHANGED * at_rest
        # A leak in the chip could swamp a small diode. But only the diode would keep most of its
        # drop at half the current.
        if is_welded and all(
            c.value > _LARGE_DIODE_VOLTS for c in self._fixture.components if c.clamp
        ):
            is_welded = self._drop_below_ground(node, share=0.5) > 0.75 * drop
        self._site.board.switch({UNCLAMP: False})
        if is_welded:
            yield WearError("fixture", f"relay {UNCLAMP} is welded; replace it")

    def _drop_below_ground(self, node: str, share: float = 1.0) -> float:
        fixture, allowed = self._fixture, self._site.part.unpowered
        farads = sum(fixture.farads_on(each, []) for each in tied_to(fixture, node))
        amps = share * allowed.most_amps
        wait_s = 2 * farads * _CLAMPED_VOLTS / amps
        return -self._read([node], False, "CURR", -amps, allowed.most_volts, False, wait_s).value

    def _weld(self, load: SwitchedLoad) -> WearError | None:
        if (at_rest := self._share([load])) < _PRESENT:
            return None
        if at_rest > _SWAMPED:
            has_pins = not tied_to(self._fixture, load.node).isdisjoint(self._site.part.pins)
            if load.ohms >= TIE_OHMS or (has_pins and not self._socket_is_empty):
                return None  # This may be the chip's short, which is for the plan to judge.
        else:
            with self._closed(load):
                if self._share([load]) - at_rest >= _ADDED:
                    return None
            # A capacitor goes on charging, and a leak does not.
            if load.farads and self._share([load], wait_s=3 * _CHARGING_S) > at_rest / 2:
                return None
        unsure = has_fixed_load(self._fixture, load.node) and at_rest <= _SWAMPED
        state = "does not move" if unsure else "is welded"
        kind = SharedWeldError if joins_scope_group(load.relay) else WearError
        return kind("fixture", f"{_describe(load)} {state}; replace it")

    def _shows(self, load: SwitchedLoad, isolated: bool = False) -> bool:
        with self._closed(load):
            share = self._share([load], isolated=isolated)
        if isolated or load.relay.startswith("relay:") or not _ALONE < share < _SWAMPED:
            return share >= _PRESENT
        return share - self._share([load]) >= _ADDED  # A pull-up or the chip conducts as well.

    @contextmanager
    def _closed(self, load: SwitchedLoad) -> Iterator[None]:
        if load.relay.startswith("relay:"):
            self._columns.ground_all()
        self._site.board.switch({load.relay: True})
        yield
        if load.farads:
            self._columns.ground_all()
        self._site.board.switch({load.relay: False})

    def _share(
        self, loads: Sequence[SwitchedLoad], wait_s: float = 0.0, isolated: bool = False
    ) -> float:
        """The conductance on these loads' nodes, in multiples of the lightest load's own."""
        fixture, allowed = self._fixture, self._site.part.unpowered
        nodes, volts = {load.node for load in loads}, min(_VOLTS, allowed.most_volts)
        farads = max(load.farads for load in loads)
        ohms = _CHARGING_S / farads if farads else max(TIE_OHMS, *(load.ohms for load in loads))
        fixed_farads = sum(fixture.farads_on(node, []) for node in nodes)
        if ohms >= _HIGH_OHMS and not farads:
            limit = min(allowed.most_amps, 500 * volts / ohms)
            hum = len(nodes) * fixture.budget.hum_amps > _TOLERABLE_HUM * volts / ohms
            wait_s += fixed_farads * volts / limit
            amps, limited = self._read(nodes, isolated, "VOLT", volts, limit, hum, wait_s)
            return math.inf if limited else amps * ohms / volts
        level = min(allowed.most_amps, volts / 2 / ohms)
        if farads:
            self._columns.ground_all()
        else:
            wait_s += fixed_farads * volts / level
        drop, limited = self._read(nodes, isolated, "CURR", level, volts, bool(farads), wait_s)
        return 0.0 if limited else math.inf if drop < _SHORT_VOLTS else level * ohms / drop

    def _read(
        self,
        nodes: Collection[str],
        isolated: bool,
        source: Function,
        level: float,
        limit: float,
        whole_cycles: bool,
        wait_s: float,
    ) -> SmuReading:
        fixture, column_of = self._fixture, self._matrix.column_of
        near = set[str]().union(*(tied_to(fixture, node) for node in nodes))
        routes = {
            Row.SMU_HI: [column_of[node] for node in nodes],
            Row.SMU_LO: [column for node, column in column_of.items() if node not in near],
        }
        test = ContinuityTest(
            self._site,
            self._matrix,
            routes,
            [node for node in column_of if not (isolated and node in nodes)],
            source=source,
            level=level,
            limit=limit,
            farads=sum(fixture.farads_on(node, self._site.closed_relays) for node in near),
            whole_cycles=whole_cycles,
        )
        with self._site.sourcing(test):
            return test.read_once(wait_s)


def _describe(load: SwitchedLoad) -> str:
    kind, _, name = load.relay.partition(":")
    return f"relay {name} on {load.node}" if kind == "relay" else f"relay {load.relay}"
