"""Joins the meters to fixture nodes: through the matrix, the fixture's relays, or by hand."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from enum import IntEnum
from functools import partial, reduce
from itertools import zip_longest
from typing import Protocol

from ccd_instruments.drivers.switch import Crosspoint, Switch
from ccd_station.config.fixture import DMM_HI, DMM_LO, Fixture
from ccd_station.config.hookups import Hookup
from ccd_station.config.parasitics import column_relay
from ccd_station.errors import PlanError, Stopped, suggestion
from ccd_station.language.phrase import Phrase
from ccd_station.rack.rack import Rack

SmuRoute = tuple[str, Collection[str]] | None
DmmRoute = tuple[str, str] | None
_ASK_FOR_HOOKUP = "call bench.hands.hook_up(N) for a hookup that has it, then dut.reset()."


class Row(IntEnum):
    SMU_HI, SMU_LO, DMM_HI, DMM_LO = 1, 2, 3, 4


class FixtureRelays(Protocol):
    """The outputs of a fixture's shift register, by name."""

    @property
    def is_open(self) -> bool: ...

    def open(self) -> object: ...

    def is_set(self, output: str) -> bool: ...

    def switch(
        self, outputs: Mapping[str, bool], meanwhile: Callable[[], object] | None = None
    ) -> None: ...


def _nobody(question: str) -> None:
    raise Stopped(f"Nobody was there to answer: {question}")


class Router:
    """The base class serves a DMM whose leads are wired to two nodes for good."""

    def __init__(self, fixture: Fixture, rack: Rack, board: FixtureRelays) -> None:
        self.column_of = {node: n for n, node in enumerate(fixture.columns, start=1) if node}
        self._fixture, self._rack, self._board = fixture, rack, board
        # Returns once the operator has done what a question asks.
        self.confirm: Callable[[str], None] = _nobody

    @property
    def nodes(self) -> Collection[str]:
        return self.column_of.keys()

    def connect(self, *, smu: SmuRoute = None, dmm: DmmRoute = None) -> None:
        """Close these routes and no others. Each is HI, then LO; the SMU may have many LOs."""
        if smu is not None and self._fixture.router != "matrix":
            raise PlanError("This fixture has no matrix, so the SMU reaches nothing.")
        for node in (*([smu[0], *smu[1]] if smu else ()), *(dmm or ())):
            if node not in self.column_of:
                raise PlanError(
                    f"The fixture's columns do not reach {node}; {suggestion(node, self.nodes)}"
                )
        self._route(smu, dmm)

    def open_all(self) -> None:
        """Take every source off the pins, whatever state the routes were left in."""

    def _route(self, smu: SmuRoute, dmm: DmmRoute) -> None:
        if dmm not in (None, self._fixture.columns):
            high, low = self._fixture.columns
            raise PlanError(f"The DMM is wired from {high} to {low}, and reads nothing else.")


class MatrixRouter(Router):
    def __init__(self, fixture: Fixture, rack: Rack, board: FixtureRelays) -> None:
        super().__init__(fixture, rack, board)
        self._closed: set[Crosspoint] = set()
        self.closures: Counter[Crosspoint] = Counter()

    @property
    def switch(self) -> Switch:
        """Only `close_only` may move its relays, as it first waits for a shared one."""
        return self._rack.find(Switch) or self._rack.need(Switch, "switch")

    @property
    def spare_columns(self) -> list[int]:
        wired = set(self.column_of.values())
        return [column for column in range(1, self.switch.columns + 1) if column not in wired]

    def close_only(self, columns: Mapping[Row, Collection[int]], joined: Collection[str]) -> None:
        """Close these columns on each row, and the isolating relays of the `joined` pins."""
        wanted = {Crosspoint(int(row), column) for row in columns for column in columns[row]}
        if wanted:
            self._rack.lease(Switch)
        moves, used = self._isolating_moves(joined), {relay.column for relay in wanted}
        leaving = [pin for pin in moves if not moves[pin]]
        outputs = {column_relay(pin): closed for pin, closed in moves.items()}
        # The two kinds of relay move together, unless a pin must be off its column first.
        if moves and used.isdisjoint(map(self.column_of.get, leaving)):
            self._board.switch(outputs, partial(self._move_matrix, wanted))
            return
        if moves:
            self._board.switch(outputs)
        self._move_matrix(wanted)

    def describe(self, row: Row, column: int) -> str:
        relay, lead = self.switch.name_of(Crosspoint(int(row), column)), row.name.replace("_", " ")
        return f"relay {relay} ({lead} to {self.describe_column(column)})"

    def describe_column(self, column: int) -> str:
        return "".join(self._fixture.columns[column - 1 : column]) or f"spare column {column}"

    def open_all(self) -> None:
        if switch := self._rack.at_hand(Switch):
            self._closed = set()
            switch.open_all()

    def _route(self, smu: SmuRoute, dmm: DmmRoute) -> None:
        nodes: dict[Row, Collection[str]] = {}
        if smu is not None:
            nodes |= {Row.SMU_HI: smu[:1], Row.SMU_LO: smu[1]}
        if dmm is not None:
            nodes |= {Row.DMM_HI: dmm[:1], Row.DMM_LO: dmm[1:]}
        columns = {row: [self.column_of[node] for node in nodes[row]] for row in nodes}
        self.close_only(columns, {node for row in nodes for node in nodes[row]})

    def _move_matrix(self, wanted: set[Crosspoint]) -> None:
        if wanted or self._rack.at_hand(Switch):
            self.closures.update(wanted - self._closed)
            self._closed = wanted
            self.switch.close_only(wanted)

    def _isolating_moves(self, nodes: Collection[str]) -> dict[str, bool]:
        """The pins whose relay at the socket must close or open, to join these nodes alone."""
        board, wanted = self._board, {pin: pin in nodes for pin in self._fixture.isolated}
        if any(wanted.values()) and not board.is_open:
            board.open()
        if not board.is_open:
            return {}
        return {pin: on for pin, on in wanted.items() if board.is_set(column_relay(pin)) != on}


class RelayRouter(Router):
    def _route(self, smu: SmuRoute, dmm: DmmRoute) -> None:
        wanted = [f"{DMM_HI}:{dmm[0]}", f"{DMM_LO}:{dmm[1]}"] if dmm else []
        if wanted and not self._board.is_open:  # A power-down may begin with nothing open.
            self._board.open()
        # Break before make: two relays on one lead would join their nodes.
        closed = [o for o in self._fixture.meter_outputs if self._board.is_set(o)]
        for moves in ({o: False for o in closed if o not in wanted}, dict.fromkeys(wanted, True)):
            if moves:
                self._board.switch(moves)


class HandRouter(Router):
    # Unknown at the start of each unit, so that no reading trusts where the last one left them.
    _leads: DmmRoute = None

    def _route(self, smu: SmuRoute, dmm: DmmRoute) -> None:
        if dmm is not None and dmm != self._leads:
            self._leads = None
            self.confirm(
                Phrase(
                    "Put the DMM's HI lead on {high} and its LO lead on {low}. Done?",
                    high=dmm[0],
                    low=dmm[1],
                )
            )
            self._rack.hands_moved([f"{DMM_HI}:{dmm[0]}", f"{DMM_LO}:{dmm[1]}"])
            self._leads = dmm


class HookupRouter(Router):
    """Its caller sees to it that the chip is off and discharged whenever it asks anything."""

    # Unknown at the start of each unit, so that no reading trusts where the last one left things.
    current: Hookup | None = None

    def move_to(self, hookup: Hookup) -> None:
        before, self.current = self.current or Hookup(), None
        leads = zip(("HI", "LO"), hookup.dmm or (), before.dmm or ("", ""), strict=False)
        moves = [
            Phrase("the DMM's {lead} lead on {node}", lead=lead, node=node)
            for lead, node, was in leads
            if node != was
        ]
        probes = zip_longest(hookup.probes, before.probes, fillvalue="")
        for channel, (node, was) in enumerate(probes, start=1):
            if node and node not in (was, self._fixture.charge_monitor):
                moves += [Phrase("probe {channel} on {node}", channel=channel, node=node)]
            elif was and not node:
                moves += [Phrase("probe {channel} aside", channel=channel)]
        if moves:
            listed = reduce(lambda a, b: Phrase("{first}, {second}", first=a, second=b), moves)
            self.confirm(Phrase("The power is off. Put {moves}. Done?", moves=listed))
        self._arrive_at(hookup)

    def check_again(self, nodes: Collection[str]) -> None:
        hookup, self.current = self.current or Hookup(), None
        self.confirm(
            Phrase(
                "The power is off. Nothing answers on {nodes}. Check the leads and probes there, "
                "and the chip's seating. Done?",
                nodes=", ".join(nodes),
            )
        )
        self._arrive_at(hookup)

    def require_probes(self, nodes: Collection[str]) -> None:
        for node in set(nodes) - set(self.current.probes if self.current else ()):
            raise PlanError(f"No probe is on {node} now; {_ASK_FOR_HOOKUP}")

    def _route(self, smu: SmuRoute, dmm: DmmRoute) -> None:
        if dmm is not None and dmm != (self.current and self.current.dmm):
            raise PlanError(f"The DMM is not on {dmm[0]} and {dmm[1]} now; {_ASK_FOR_HOOKUP}")

    def _arrive_at(self, hookup: Hookup) -> None:
        self._rack.hands_moved(hookup.places)
        self.current = hookup


ROUTERS: dict[str, type[Router]] = {
    "matrix": MatrixRouter,
    "relays": RelayRouter,
    "hand": HandRouter,
    "wired": Router,
    "hookups": HookupRouter,
}
