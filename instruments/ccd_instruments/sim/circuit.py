"""Nodal analysis of branches and capacitors, one backward-Euler step at a time."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.sim.coasting import Propagator
from ccd_instruments.sim.elements import GND, Branch, Capacitor
from ccd_instruments.sim.stamps import Indexes, Stamps

Vector = NDArray[np.float64]

# Every node has some capacitance and leakage to ground, so none floats in the mathematical sense.
_STRAY_FARADS, _STRAY_SIEMENS = 1e-12, 1e-11
_MOST_ITERATIONS = 200
# Backward Euler damps ringing in proportion to its step. Steps that are short enough to show the
# ringing of a fixture's wiring are therefore each made of many.
_RINGING_STEP_S, _SUBSTEPS = 20e-9, 32
# One step of this length holds the whole of a driver's edge.
_WHOLE_EDGE_S = 10e-6
# A node that would move less than this in a whole sweep is left where it is.
_STILL_VOLTS = 1e-7


class Circuit:
    """Branches come in groups, so that only the groups that changed are converted again.

    Within a step a capacitor is one more branch, and follows the real ones in every array.
    """

    def __init__(self) -> None:
        self.nodes: dict[str, int] = {GND: 0}
        self.volts: Vector = np.zeros(1)
        self._capacitors: list[Capacitor] = []
        self._farads: Vector = np.zeros(0)
        self._groups: list[Sequence[Branch]] = []
        self._tables: list[Vector] = []
        self._capacitor_table = self._table(())
        self._amps: Vector = np.zeros(0)
        self._slope: Vector = np.zeros(0)
        self._inductors: list[tuple[float, ...]] = []
        self._inductor_amps: Vector = np.zeros(0)
        self._inductor_amps_before = self._inductor_amps
        self._last_propagator: tuple[object, float, Propagator] | None = None
        self._join_tables()

    @property
    def branches(self) -> list[Branch]:
        return [branch for group in self._groups for branch in group]

    @property
    def capacitors(self) -> Sequence[Capacitor]:
        return self._capacitors

    def node(self, name: str) -> int:
        if name not in self.nodes:
            self.nodes[name] = len(self.nodes)
            self.volts = np.append(self.volts, 0.0)
        return self.nodes[name]

    def volts_at(self, name: str) -> float:
        index = self.nodes.get(name)
        volts: float = 0.0 if index is None else self.volts.item(index)
        return volts

    def undo_step(self, before: Vector) -> None:
        self.volts = np.concatenate((before, np.zeros(len(self.volts) - len(before))))
        self._inductor_amps = self._inductor_amps_before

    def set_capacitors(self, capacitors: Iterable[Capacitor]) -> None:
        self._capacitors = list(capacitors)
        self._farads = np.array([capacitor.farads for capacitor in self._capacitors])
        self._capacitor_table = self._table([Branch(c.a, c.b, 1.0) for c in self._capacitors])
        self._join_tables()

    def set_branches(self, groups: list[Sequence[Branch]]) -> None:
        if len(groups) != len(self._groups):
            self._tables = [self._table(group) for group in groups]
        elif groups == self._groups:
            return
        else:
            for n, (group, before) in enumerate(zip(groups, self._groups, strict=True)):
                if group is not before and group != before:
                    self._tables[n] = self._table(group)
        self._groups = groups
        self._join_tables()

    def amps_leaving(self, first_group: int, count: int) -> Vector:
        """For each node, the current that these groups took from it in the last step."""
        start = sum(map(len, self._groups[:first_group]))
        part = slice(start, start + sum(map(len, self._groups[first_group : first_group + count])))
        return self._leaving(self._amps[part], part)

    def coupled(self, a: str, b: str) -> bool:
        """Whether wires and large capacitors lead from one node to another, not through ground."""
        links = [
            *((x.a, x.b) for x in self.branches if x.ohms < 1 and x.least < -1),
            *((x.a, x.b) for x in self._capacitors if x.farads >= 1e-9),
        ]
        reached, fresh = {GND}, {a}
        while fresh := fresh - reached:
            reached |= fresh
            fresh = {node for link in links if not fresh.isdisjoint(link) for node in link}
        return b in reached - {GND}

    def step(self, seconds: float) -> Vector:
        """Advance in time. Returns the charge, in coulombs, that each node but ground gained.

        Every branch's current rises with its voltage, so the solution is the minimum of a convex
        function, which Newton's method with an exact line search always finds.
        """
        a, b, least, most, stored = self._a, self._b, self._least, self._most, self._stored
        before = volts = self.volts
        siemens, offset = self._companions(seconds)
        stray = _STRAY_FARADS / seconds + _STRAY_SIEMENS
        stray_amps = _STRAY_FARADS / seconds * before
        for _ in range(_MOST_ITERATIONS):
            free = (volts[a] - volts[b] - offset) * siemens
            amps = np.minimum(np.maximum(free, least), most)
            slope = siemens * (amps == free)
            excess = self._leaving(amps) + (stray * volts - stray_amps)
            move = self._solve(slope, stray, -excess)
            across = move[a] - move[b]
            found = np.minimum(np.maximum(free + across * siemens, least), most)
            wrong = np.abs(found - (amps + across * slope)) > 1e-12 + 1e-9 * np.abs(found)
            if not wrong.any():
                self.volts, self._amps, self._slope = volts + move, found, slope
                self._inductor_amps_before = self._inductor_amps
                self._inductor_amps = found[self._inductive]
                gained = self._leaving(found[stored], stored) * seconds
                return (gained + _STRAY_FARADS * (self.volts - before))[1:]
            stiffness = stray * float(move @ move) + float((slope * across) @ (across * ~wrong))
            volts = volts + move * _line_search(
                *(each[wrong] for each in (free, across, siemens, least, most)),
                gradient=float(move @ excess),
                stiffness=stiffness,
            )
        raise ArithmeticError("the simulated circuit has no stable solution")

    def phasors(self, hz: float, amps: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Each node's small sine wave, when `amps` are fed to the nodes as they last stood."""
        volts = np.zeros_like(amps)
        if len(self._slope) == len(self._a):
            nodes, turning = np.arange(1, len(amps)), 2j * np.pi * hz
            siemens = self._slope.copy()
            siemens[self._stored] = 0.0
            siemens[self._inductive] = self._siemens[self._inductive]
            admittance = self._matrix(siemens, _STRAY_SIEMENS, nodes)
            volts[1:] = np.linalg.solve(admittance + turning * self._capacitance(nodes), amps[1:])
        return volts

    def sweep(self, seconds: float, count: int) -> Vector:
        """Take `count` equal steps with the branches held, and return a row of volts for each."""
        step_s, rows = seconds / count, list[Vector]()
        substeps = _SUBSTEPS if self._inductors and step_s < _RINGING_STEP_S else 1
        if step_s > _WHOLE_EDGE_S:  # It would pass a corner, so there is no use in coasting.
            self.step(step_s)
            rows.append(self.volts[None])
        while (left := count - sum(map(len, rows))) > 0:
            rows.append(self._coast(step_s, substeps, left))
            if len(rows[-1]) < left:
                self.step(step_s)
                rows.append(self.volts[None])
        return np.concatenate(rows)

    def _coast(self, step_s: float, substeps: int, most_steps: int) -> Vector:
        """Take steps until a branch would pass a corner, or none if it does so in the first."""
        before, amps_before = self.volts, self._inductor_amps
        self.step(step_s / substeps)
        start, first = self.volts, self.volts - before
        moving = np.abs(first) * substeps * most_steps > _STILL_VOLTS
        if not moving.any():
            return np.broadcast_to(start, (most_steps, len(start)))
        for ends in (self._a, self._b):
            moving[ends[self._inductive]] = moving[ends[self._links(self._slope)]] = True
        nodes = np.flatnonzero(moving[1:]) + 1
        first_move = np.concatenate((first[nodes], self._inductor_amps - amps_before))
        onward = self._propagator(step_s, substeps, nodes).onward(first_move, most_steps)
        moved = np.zeros((most_steps, len(start)))
        moved[:, nodes] = onward[:, : len(nodes)]
        taken = self._steps_to_corner(moved)
        if taken == 0:
            self.undo_step(before)
        else:
            last = moved[taken - 1]
            self.volts = start + last
            self._inductor_amps = self._inductor_amps + onward[taken - 1, len(nodes) :]
            self._amps = self._amps + (last[self._a] - last[self._b]) * self._slope
            self._amps[self._inductive] = self._inductor_amps
        path: Vector = start + moved[:taken]
        return path

    def _propagator(self, step_s: float, substeps: int, nodes: Indexes) -> Propagator:
        """The stretches of one capture differ only by rounding, so most reuse the last one's."""
        key = (self._slope > 0).tobytes(), nodes.tobytes()
        if self._last_propagator is not None:
            known_key, known_s, known = self._last_propagator
            if known_key == key and math.isclose(known_s, step_s, rel_tol=1e-5):
                return known
        seconds, inductive = step_s / substeps, self._inductive
        siemens = self._slope[inductive]
        propagator = Propagator(
            self._matrix(self._slope, _STRAY_FARADS / seconds + _STRAY_SIEMENS, nodes),
            self._capacitance(nodes) / seconds,
            1.0 * (nodes[:, None] == self._a[inductive]) - (nodes[:, None] == self._b[inductive]),
            siemens,
            siemens * self._henries / seconds,
            substeps,
        )
        self._last_propagator = key, step_s, propagator
        return propagator

    def _steps_to_corner(self, moved: Vector) -> int:
        """How many rows of moves leave every branch on the straight piece that it is on now."""
        a, b, siemens, reach = self._a, self._b, self._siemens, np.abs(moved).max(axis=0)
        free = (self.volts[a] - self.volts[b] - self._offset) * siemens
        # Most branches have no corner, or are too far from theirs to reach it.
        to_corner = np.minimum(np.abs(free - self._least), np.abs(free - self._most))
        near = np.flatnonzero(to_corner <= (reach[a] + reach[b]) * siemens)
        across = moved[:, a[near]] - moved[:, b[near]]
        amps = np.clip(free[near] + across * siemens[near], self._least[near], self._most[near])
        expected = self._amps[near] + across * self._slope[near]
        turned = np.flatnonzero((np.abs(amps - expected) > 1e-11 + 1e-6 * np.abs(amps)).any(axis=1))
        return int(turned[0]) if turned.size else len(moved)

    def _companions(self, seconds: float) -> tuple[Vector, Vector]:
        """Each branch's siemens and volts for one step, with what it has stored as a source."""
        siemens, offset, stored = self._siemens.copy(), self._offset.copy(), self._stored
        siemens[stored] = self._farads / seconds
        offset[stored] = self.volts[self._a[stored]] - self.volts[self._b[stored]]
        if self._inductors:
            inductive, ohms = self._inductive, self._henries / seconds
            siemens[inductive] = 1 / (self._ohms[inductive] + ohms)
            offset[inductive] -= ohms * self._inductor_amps
        return siemens, offset

    def _solve(self, siemens: Vector, stray: float, amps: Vector) -> Vector:
        """The nodes' volts with these currents fed to them. Many are joined only to ground."""
        a, b, size, conducting = self._a, self._b, len(amps), (siemens > 0).tobytes()
        if (stamps := self._stamps.get((size, conducting))) is None:
            links, linked = self._links(siemens), np.zeros(size, np.bool_)
            linked[a[links]] = linked[b[links]] = True
            stamps = self._stamps[size, conducting] = self._stamps_of(siemens, linked.nonzero()[0])
        own = np.bincount(a, siemens, size) + np.bincount(b, siemens, size) + stray
        volts: Vector = amps / own
        volts[0] = 0.0
        volts[stamps.nodes] = np.linalg.solve(stamps.matrix(siemens, stray), amps[stamps.nodes])
        return volts

    def _links(self, siemens: Vector) -> Indexes:
        """The branches that conduct from one node to another, neither of them ground."""
        links: Indexes = (siemens * self._ungrounded).nonzero()[0]
        return links

    def _matrix(self, weights: Vector, stray: float, nodes: Indexes) -> Vector:
        """The nodal matrix of these nodes, with all others held still."""
        return self._stamps_of(weights, nodes).matrix(weights, stray)

    def _stamps_of(self, weights: Vector, nodes: Indexes) -> Stamps:
        return Stamps(self._a, self._b, weights.nonzero()[0], nodes, len(self.volts))

    def _capacitance(self, nodes: Indexes) -> Vector:
        farads = np.zeros(len(self._a))
        farads[self._stored] = self._farads
        return self._matrix(farads, _STRAY_FARADS, nodes)

    def _leaving(self, amps: Vector, part: slice = slice(None)) -> Vector:
        size = len(self.volts)
        leaving = np.bincount(self._a[part], amps, size) - np.bincount(self._b[part], amps, size)
        return leaving.astype(np.float64, copy=False)

    def _table(self, branches: Sequence[Branch]) -> Vector:
        rows = [(self.node(branch.a), self.node(branch.b), *branch[2:]) for branch in branches]
        return np.array(rows, dtype=np.float64).reshape(-1, len(Branch._fields)).T

    def _join_tables(self) -> None:
        table = np.concatenate((*self._tables, self._capacitor_table), axis=1)
        a, b, self._ohms, self._offset, self._least, self._most, henries = table
        self._a, self._b, self._ungrounded = a.astype(np.intp), b.astype(np.intp), a * b > 0
        self._stored = slice(len(a) - len(self._capacitors), len(a))
        self._inductive = henries.nonzero()[0]
        self._henries = henries[self._inductive]
        self._siemens = 1 / self._ohms
        self._stamps: dict[tuple[int, bytes], Stamps] = {}
        self._last_propagator = None
        # An inductor's current outlasts a change in the branches around it.
        inductors = list(map(tuple, table[:3, self._inductive].T.tolist()))
        if inductors != self._inductors:
            flowing = dict(zip(self._inductors, self._inductor_amps.tolist(), strict=True))
            self._inductor_amps = np.array([flowing.get(each, 0.0) for each in inductors])
            self._inductors = inductors


def _line_search(
    free: Vector,
    across: Vector,
    siemens: Vector,
    least: Vector,
    most: Vector,
    *,
    gradient: float,
    stiffness: float,
) -> float:
    """How far to go along a Newton step in which these branches pass a corner."""
    change = across * siemens
    corners = np.concatenate(((least - free) / change, (most - free) / change, (0.0, 1.0)))
    corners = np.sort(corners[(corners >= 0) & (corners <= 1)])
    amps = np.minimum(np.maximum(free + corners[:, None] * change, least), most)
    gradients = gradient + stiffness * corners + (amps - amps[0]) @ across
    return float(np.interp(0.0, gradients, corners))
