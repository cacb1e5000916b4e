"""Proves the matrix's relays and the meters' leads, with no power on the chip.

Current passes from row to row, through one column at a time, so on a sound bench none reaches the
chip and a shorted chip changes nothing. A column that is wired to nothing serves as the bridge
between the SMU's rows and the DMM's.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.drivers.smu import Smu, SmuReading
from ccd_station.config.parasitics import column_relay
from ccd_station.rack.routing import MatrixRouter, Row
from ccd_station.site.continuity import ContinuityTest
from ccd_station.site.errors import SharedWeldError, WearError
from ccd_station.site.switched_loads import tied_to

if TYPE_CHECKING:
    from ccd_station.site.site import Site

Columns = Mapping[Row, Collection[int]]
# Several times what six contacts and their cables may have.
_MOST_LOOP_OHMS = 50.0
_AGREEMENT = 0.1


class MatrixProof:
    """Each method yields the faults that it finds."""

    def __init__(self, site: "Site", matrix: MatrixRouter) -> None:
        self._site, self._matrix, self._allowed = site, matrix, site.part.unpowered
        self._wired = list(matrix.column_of.values())

    def smu_leads(self) -> Iterator[WearError]:
        """Either of two columns will do, so that one relay's fault is not blamed on the SMU."""
        if not any(self.conducts({Row.SMU_HI: [c], Row.SMU_LO: [c]}) for c in self._wired[:2]):
            yield WearError(
                self._smu_name,
                "its current does not come back through the matrix; check its four leads, that "
                "they are in its front terminals, and the matrix's cable to the fixture",
            )

    def welds(self, columns: Collection[int]) -> Iterator[WearError]:
        """With one of the SMU's rows on all these columns, nothing may reach it from the bridge.

        The DMM must meanwhile read the SMU's limit, first one way round and then the other.
        """
        columns = [column for column in columns if column != self._bridge]
        bridge, anchor = [self._bridge], self._wired[:1]
        highs, lows = (Row.SMU_HI, Row.DMM_HI), (Row.SMU_LO, Row.DMM_LO)
        for sign, apart, (smu_row, dmm_row) in ((-1, highs, lows), (1, lows, highs)):
            routes = {**dict.fromkeys(apart, bridge), smu_row: columns, dmm_row: anchor}
            with self.forcing(routes, sign=sign) as test:
                forced = test.hold()
                seen = self._site.voltmeter.read_coarsely()
            limit = sign * self._allowed.most_volts
            if not forced.limited:
                yield self._name_weld(apart, smu_row, columns)
            elif not math.isclose(forced.value, limit, rel_tol=_AGREEMENT):
                problem = f"reads {forced.value:z.2f} V at its limit of {limit:g} V"
                yield WearError(self._smu_name, f"{problem}, so it may be frozen; restart it")
            elif not math.isclose(seen, limit, rel_tol=_AGREEMENT):
                yield self._name_break(seen, limit)
            else:
                continue
            return

    def open_relays(self, columns: Collection[int]) -> Iterator[WearError]:
        """One loop proves the HI relays of one column and the LO relays of another."""
        firsts = [column for column in columns if column != self._bridge]
        half, bridge, bad = len(firsts) // 2, self._bridge, set[int]()
        for first, last in zip(firsts, firsts[half:] + firsts[:half], strict=True):
            pairs = (
                [(first, bridge), (bridge, last)] if self._tied(first, last) else [(first, last)]
            )
            if not all(self.conducts(_through_dmm_rows(a, bridge, b)) for a, b in pairs):
                suspects = [column for column in (first, last, bridge) if column not in bad]
                found = {column: self._open_rows(column) for column in suspects}
                for column in filter(found.get, found):
                    bad.add(column)
                    yield from (self._never_closes(row, column) for row in found[column])
                if bridge in bad:
                    return
                if bad.isdisjoint((first, last)):
                    names = " or ".join(map(self._matrix.describe_column, (first, last)))
                    problem = f"a relay on {names} closes only now and then; replace its card"
                    yield WearError("switch", problem)

    def welded_isolating_relays(self) -> Iterator[WearError]:
        """Behind such a relay, the column still reaches one of the chip's diodes."""
        isolated = self._site.fixture.isolated
        if isolated and self._reaches_chip(isolated):
            for pin in isolated:
                if self._reaches_chip([pin]):
                    yield WearError("fixture", f"relay {column_relay(pin)} is welded; replace it")

    def reaches_diode(self, pin: str) -> bool:
        return self._reaches_chip([pin], joined=[pin])

    def conducts(self, routes: Columns, joined: Collection[str] | None = None) -> bool:
        """Whether the SMU finds no more than contacts and wires between its two rows."""
        volts, limited = self._read(routes, joined=joined)
        most = _MOST_LOOP_OHMS * self._allowed.most_amps + volts.uncertainty
        return not limited and abs(volts) <= most

    def forcing(
        self, routes: Columns, joined: Collection[str] | None = None, sign: int = -1
    ) -> AbstractContextManager[ContinuityTest]:
        """Force as much current as an unpowered chip may take.

        `joined` are the pins whose isolating relays close. By default they are the Kelvin pins,
        whose force and sense wires meet only beyond those relays.
        """
        test = ContinuityTest(
            self._site,
            self._matrix,
            routes,
            self._site.fixture.budget.kelvin if joined is None else joined,
            source="CURR",
            level=sign * self._allowed.most_amps,
            limit=self._allowed.most_volts,
        )
        return self._site.sourcing(test)

    def ground_all(self) -> None:
        """Any charge on a capacitor then leaves through the matrix, not through the chip."""
        self._matrix.close_only({Row.SMU_LO: self._wired}, self._matrix.nodes)

    def _reaches_chip(self, pins: Collection[str], joined: Collection[str] = ()) -> bool:
        own = [self._matrix.column_of[pin] for pin in pins]
        routes = {Row.SMU_HI: own, Row.SMU_LO: [c for c in self._wired if c not in own]}
        return not all(self._read(routes, sign, joined).limited for sign in (-1, 1))

    def _name_weld(self, apart: tuple[Row, Row], other: Row, columns: list[int]) -> WearError:
        smu_row, dmm_row = apart
        bridge = [self._bridge]
        alone = not self._read({smu_row: bridge, other: columns}).limited
        row, base = (smu_row if alone else dmm_row), dict.fromkeys(apart[: 2 - alone], bridge)
        if self.conducts({smu_row: bridge}):
            row, found = other, bridge
        else:
            found = [column for column in columns if self.conducts({**base, other: [column]})]
        # Nodes that a shunt or a short joins cannot be told apart.
        relays = " or ".join(self._matrix.describe(row, column) for column in found)
        relays = relays or f"a relay on {self._matrix.describe_column(self._bridge)}"
        return SharedWeldError("switch", f"{relays} is welded; replace its card")

    def _name_break(self, seen: float, forced: float) -> WearError:
        ends, dmm = (self._bridge, self._wired[0]), self._site.rack.need(Dmm, "dmm").name
        for fault in self.smu_leads():
            return fault
        for end in ends:
            for row in self._open_rows(end):
                return self._never_closes(row, end)
        problem = f"reads {seen:z.2f} V where {self._smu_name} forces {forced:g} V"
        if math.isclose(seen, -forced, rel_tol=_AGREEMENT):
            return WearError(dmm, f"{problem}; the HI and LO leads of one of the two are swapped")
        remedy = "check its leads and Front/Rear switch, and restart it if it is frozen"
        return WearError(dmm, f"{problem}; {remedy}")

    def _open_rows(self, column: int) -> list[Row]:
        """Two other columns take turns to help, so that neither's fault is blamed on this one."""
        helpers = [c for c in (*self._matrix.spare_columns, *self._wired) if c != column][:2]
        direct = self.conducts({Row.SMU_HI: [column], Row.SMU_LO: [column]})
        high = any(self.conducts(_through_dmm_rows(column, h, h)) for h in helpers)
        low = any(self.conducts(_through_dmm_rows(h, h, column)) for h in helpers)
        rows = (Row.DMM_HI, Row.DMM_LO) if direct else (Row.SMU_HI, Row.SMU_LO)
        return [row for row, sound in zip(rows, (high, low), strict=True) if not sound]

    def _never_closes(self, row: Row, column: int) -> WearError:
        relay = self._matrix.describe(row, column)
        return WearError("switch", f"{relay} does not close; replace its card")

    def _tied(self, first: int, last: int) -> bool:
        node_on = {column: node for node, column in self._matrix.column_of.items()}
        near = tied_to(self._site.fixture, node_on[first]) if first in node_on else ()
        return first == last or node_on.get(last) in near

    def _read(
        self, routes: Columns, sign: int = -1, joined: Collection[str] | None = None
    ) -> SmuReading:
        with self.forcing(routes, joined, sign) as test:
            return test.read_once()

    @property
    def _bridge(self) -> int:
        return self._matrix.spare_columns[0]

    @property
    def _smu_name(self) -> str:
        return self._site.rack.need(Smu, "smu").name


def _through_dmm_rows(first: int, middle: int, last: int) -> Columns:
    """From the SMU's HI through three columns to its LO. An end may be the middle one itself."""
    return {
        Row.SMU_HI: [first],
        Row.DMM_HI: [first, middle] * (first != middle),
        Row.DMM_LO: [middle, last] * (last != middle),
        Row.SMU_LO: [last],
    }
