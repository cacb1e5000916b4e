"""Decides which relays and leads are proved, and when. The chip has no power during any proof."""

import itertools
import math
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.drivers.smu import Smu
from ccd_instruments.drivers.switch import Switch
from ccd_station.config.fixture import POWER, UNCLAMP, feed_of
from ccd_station.config.parasitics import column_relay
from ccd_station.config.part import GND
from ccd_station.config.sites import joins_scope_group
from ccd_station.errors import RefusedError
from ccd_station.rack.routing import MatrixRouter, Row
from ccd_station.site.errors import WearError
from ccd_station.site.matrix_proof import MatrixProof
from ccd_station.site.probe_proof import ProbeProof, taps_of
from ccd_station.site.relay_proof import RelayProof
from ccd_station.site.switched_loads import (
    TIE_OHMS,
    SwitchedLoad,
    clamped_node,
    has_fixed_load,
    switched_loads,
    tied_to,
)

if TYPE_CHECKING:
    from ccd_station.site.site import Site


class Proofs:
    def __init__(self, site: "Site") -> None:
        self._site, self._loads = site, switched_loads(site.fixture)
        self._is_owed = True
        self._owed_routes: set[str] = set()
        # Nodes whose readings did not show that their meter was connected.
        self._suspects: set[str] = set()
        self._unreversed: set[str] = set()
        self._last_smu_reading, self._smu_repeats = math.nan, False
        # Isolated pins whose readings would have been the same with their relay open.
        self._unseen_pins: set[str] = set()
        self._timed: set[SwitchedLoad] = set()

    @property
    def obstacle(self) -> str:
        """Why this bench cannot prove its relays, or "" if it can."""
        rack, router = self._site.rack, self._site.router
        switch = rack.find(Switch)
        if not rack.find(Smu):
            return "there is no SMU"
        if not (isinstance(router, MatrixRouter) and switch):
            return "there is no matrix"
        if not (rack.find(Dmm) and set(Row) <= set(switch.rows)):
            return "there is no DMM on the matrix"
        return "" if router.spare_columns else "the matrix has no spare column"

    @property
    def are_owed_after_unit(self) -> bool:
        """Whether even a chip that has passed every check needs `after_unit`."""
        if self.obstacle:
            return bool(self._unreversed)
        doubts = self._suspects or self._smu_repeats or self._unseen_pins or self._burdens
        return not self._is_owed and bool(doubts)

    @property
    def charged_loads(self) -> set[str]:
        """The relays whose capacitors may hold a charge, which a later proof would release."""
        used = self._site.board.closures
        return {load.relay for load in self._loads if load.farads and load.relay in used}

    def unprovable(self) -> str:
        """A sentence on the relays that nothing here can prove, or "" if there are none."""
        fixture, by_dmm = self._site.fixture, self._site.fixture.router in ("matrix", "relays")
        relays = [output for output in fixture.relay_outputs if output != POWER]
        if obstacle := self.obstacle:
            things = ["the matrix's relays"] * (fixture.router == "matrix")
            kinds = [r if r.startswith("relay:") else r.partition(":")[0] for r in relays]
            things += [f"the fixture's relays ({', '.join(dict.fromkeys(kinds))})"] * bool(relays)
            things += ["the DMM's leads"] * (not by_dmm)
            return (
                f"The station cannot test {' and '.join(things)} before power, because {obstacle}."
            )
        shown = {name for load in self._loads for name in (load.relay, column_relay(load.node))}
        shown.update(tap.relay for tap in taps_of(fixture))
        shown.update([UNCLAMP] if clamped_node(fixture) else [])
        if hidden := [relay for relay in relays if relay not in shown]:
            return f"These relays switch no load that the SMU can see: {', '.join(hidden)}."
        return ""

    def ask_for_routes(self, pins: Collection[str]) -> None:
        """Have the first proof take in every relay of these pins, the rails and the ground."""
        rails = self._site.part.rails
        self._owed_routes = {GND, *pins, *rails, *map(feed_of, rails)}

    def suspect(self, *nodes: str) -> None:
        """Have the meters, and these nodes' routes, proved once the chip is off."""
        if not self.obstacle:
            self._suspects.update(nodes)

    def note_unreversed(self, high: str, low: str) -> None:
        """A reading that kept its sign cannot stand in a PASS unless its routes are proved."""
        self._unreversed.update((high, low))
        self.suspect(high, low)

    def note_smu_reading(self, value: float) -> None:
        """Noise changes a live meter's last digits, if not at once then by the next reading."""
        self._smu_repeats = value == self._last_smu_reading
        self._last_smu_reading = value

    def note_unseen(self, *nodes: str) -> None:
        loaded = {load.node for load in self._loads}
        self._unseen_pins |= loaded.intersection(nodes, self._site.fixture.isolated)

    def note_seen(self, pin: str) -> None:
        self._unseen_pins.discard(pin)

    def note_capture(self) -> None:
        """An edge is faster without its capacitor, so each that the scope saw must be proved."""
        board = self._site.board
        self._timed.update(
            load
            for load in self._loads
            if load.farads and board.is_set(load.relay) and board.is_set(f"probe:{load.node}")
        )

    def before_first_use(self) -> None:
        """Look for welds, prove the meters' leads, and prove the routes that were asked for."""
        if not self._is_owed:
            return
        site, routes = self._site, self._owed_routes
        if site.fixture.chain and not site.board.is_set(POWER) and site.board.read_inputs().powered:
            raise _welded_power_relay()
        if not self.obstacle:
            loads = [load for load in self._unprobed_loads if load.node in routes]
            probes = [tap.relay for tap in taps_of(site.fixture) if tap.node in routes]
            must_open = [*self._weld_witnesses(), *loads]
            if site.config.site in site.sharing.halts.standing():
                must_open += (load for load in self._loads if joins_scope_group(load.relay))
            self._require(routes, must_open, loads, probes)
        elif site.rack.find(Smu) and site.rack.find(Switch) and site.fixture.router == "matrix":
            self._require_only(self._columns.smu_leads())
        self._is_owed = False
        site.sharing.halts.lift("weld")

    def after_unit(self, failed: bool) -> None:
        """Prove what the readings rest on, and after a failure each fixture relay that was used."""
        if self.obstacle:
            if self._unreversed and not failed:
                raise WearError(
                    "dmm",
                    f"its readings of {', '.join(sorted(self._unreversed - {GND}))} do not reverse "
                    f"with its leads, and as {self.obstacle} their relays cannot be proved; "
                    "check those relays",
                )
            return
        if self._is_owed:  # Nothing was measured.
            return
        if self._smu_repeats:
            self.suspect(GND)
        if failed or self._suspects:
            used = self._site.board.closures
            loads = [load for load in self._unprobed_loads if load.relay in used and failed]
            loads += (load for load in self._loads if load.node in self._suspects)
            self._require(self._suspects, loads, loads, used if failed else ())
        self._require_only(self._open_isolating_relays(), self._relays.open_relays(self._burdens))

    def of_empty_socket(self) -> Iterator[WearError]:
        """Every fault among all the relays, whether or not a plan uses them."""
        matrix = self._matrix
        columns, every = self._columns, range(1, matrix.switch.columns + 1)
        relays = RelayProof(self._site, matrix, columns, socket_is_empty=True)
        # A fault of one stage would be blamed on sound relays by the next.
        for stage in (columns.welds(every), columns.open_relays(every)):
            if faults := list(stage):
                yield from faults
                return
        fixture = self._site.fixture
        inputs = [p for p in fixture.driven if p in matrix.nodes and not has_fixed_load(fixture, p)]
        if inputs and all(map(columns.reaches_diode, inputs[:3])):
            raise RefusedError(
                f"{inputs[0]} conducts, so the socket is not empty; take the chip out."
            )
        yield from self._power_relay()
        yield from list(self._probes.welds()) or relays.welds(self._loads)
        yield from relays.clamps()
        yield from relays.welded_isolating_relays(self._loads)
        if faults := list(relays.open_relays(self._loads)):
            yield from faults
            return
        probes = self._probes
        inner = [tap.relay for tap in taps_of(fixture) if tap.through]
        yield from list(probes.open_relays(inner)) or probes.leads(fixture.chain)

    def _power_relay(self) -> Iterator[WearError]:
        """The supplies' outputs are off, so closing it powers nothing."""
        board = self._site.board
        if not self._site.fixture.chain:
            return
        if board.read_inputs().powered:
            yield _welded_power_relay()
        board.switch({POWER: True})
        closes = board.read_inputs().powered
        board.switch({POWER: False})
        if not closes:
            yield WearError("fixture", "its power relay does not close; check its 5 V supply")

    @property
    def _matrix(self) -> MatrixRouter:
        assert isinstance(self._site.router, MatrixRouter)
        return self._site.router

    @property
    def _columns(self) -> MatrixProof:
        return MatrixProof(self._site, self._matrix)

    @property
    def _relays(self) -> RelayProof:
        return RelayProof(self._site, self._matrix, self._columns, socket_is_empty=False)

    @property
    def _probes(self) -> ProbeProof:
        return ProbeProof(self._site, self._matrix, self._columns)

    @property
    def _unprobed_loads(self) -> list[SwitchedLoad]:
        """A probe's load is slow to read, and its relay has a quicker proof of its own."""
        return [load for load in self._loads if not load.relay.startswith("probe:")]

    @property
    def _burdens(self) -> list[SwitchedLoad]:
        """The loads of this unit's tests, without which a weak output could have passed."""
        used = {relay for relay in self._site.board.closures if relay.startswith("relay:")}
        resistors = (load for load in self._loads if TIE_OHMS <= load.ohms < math.inf)
        return [*(load for load in resistors if load.relay in used), *sorted(self._timed)]

    def _open_isolating_relays(self) -> Iterator[WearError]:
        """The chip's own diode shows through a sound one. Failing that, any one load does."""
        loads = {load.node: load for load in self._loads}
        for pin in sorted(self._unseen_pins):
            if not self._columns.reaches_diode(pin):
                yield from self._relays.open_relays([loads[pin]])

    def _require(
        self,
        nodes: Collection[str],
        must_open: list[SwitchedLoad],
        must_close: list[SwitchedLoad],
        probes: Collection[str],
    ) -> None:
        """Look for every weld, and prove these nodes' routes, loads' relays and probes' relays."""
        column_of, columns, relays = self._matrix.column_of, self._columns, self._relays
        self._require_only(
            columns.welds(column_of.values()),
            columns.open_relays([c for node, c in column_of.items() if node in nodes]),
            columns.welded_isolating_relays(),
            self._probes.welds(),
            relays.clamps(),
            relays.welds(dict.fromkeys(must_open)),
            relays.open_relays(dict.fromkeys(must_close)),
            self._probes.open_relays(probes),
            self._probes.leads(probes),
        )

    def _require_only(self, *stages: Iterator[WearError]) -> None:
        """Run the stages with the fixture's relays at rest, and raise the first fault."""
        site = self._site
        with site.operation():
            before = {output: site.board.is_set(output) for output in site.fixture.relay_outputs}
            site.board.switch(dict.fromkeys(before, False))
            for fault in itertools.chain(*stages):
                raise fault
            site.router.connect()
            site.board.switch(before)
            site.sharing.give_back_scope()

    def _weld_witnesses(self) -> list[SwitchedLoad]:
        """Every load but two kinds: links between pins, whose welds the plan finds as shorts, and
        a relay's capacitors after its first, whose welds can harm nothing."""
        fixture, pins = self._site.fixture, self._site.part.pins
        capacitors = {load.relay: load for load in self._loads if load.farads}
        return [
            *capacitors.values(),
            *(
                load
                for load in self._unprobed_loads
                if TIE_OHMS <= load.ohms < math.inf or tied_to(fixture, load.node).isdisjoint(pins)
            ),
        ]


def _welded_power_relay() -> WearError:
    return WearError("fixture", "its power relay is welded; replace it")
