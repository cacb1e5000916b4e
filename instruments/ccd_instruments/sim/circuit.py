"""Nodal analysis of branches and capacitors, one backward-Euler step at a time."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.sim.elements import GND, Branch, Capacitor

Vector = NDArray[np.float64]

# Every node has some capacitance and leakage to ground, so none floats in the mathematical sense.
_STRAY_FARADS, _STRAY_SIEMENS = 1e-12, 1e-11
_MOST_ITERATIONS = 200


class Circuit:
    """Branches come in groups, so that only the groups that changed are converted again."""

    def __init__(self) -> None:
        self.nodes: dict[str, int] = {GND: 0}
        self.volts: Vector = np.zeros(1)
        self._capacitors: list[Capacitor] = []
        self._farads: Vector = np.zeros((0, 0))
        self._groups: list[Sequence[Branch]] = []
        self._tables: list[Vector] = []
        self._amps: Vector = np.zeros(0)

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

    def set_capacitors(self, capacitors: Iterable[Capacitor]) -> None:
        self._capacitors, self._farads = list(capacitors), np.zeros((0, 0))
        for capacitor in self._capacitors:
            self.node(capacitor.a), self.node(capacitor.b)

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
        a, b, ohms, self._offset, self._least, self._most = np.concatenate(self._tables, axis=1)
        self._a, self._b, self._siemens = a.astype(np.intp), b.astype(np.intp), 1 / ohms
        self._cells: NDArray[np.intp] | None = None

    def amps_leaving(self, first_group: int, count: int) -> Vector:
        """For each node, the current that these groups took from it in the last step."""
        start = sum(map(len, self._groups[:first_group]))
        part = slice(start, start + sum(map(len, self._groups[first_group : first_group + count])))
        size, amps = len(self.volts), self._amps[part]
        leaving = np.bincount(self._a[part], amps, size) - np.bincount(self._b[part], amps, size)
        return leaving.astype(np.float64, copy=False)

    def coupled(self, a: str, b: str) -> bool:
        """Whether wires and large capacitors lead from one node to another, not through ground."""
        links = [
            *((x.a, x.b) for group in self._groups for x in group if x.ohms < 1 and x.least < -1),
            *((x.a, x.b) for x in self._capacitors if x.farads >= 1e-9),
        ]
        reached, fresh = {GND}, {a}
        while fresh := fresh - reached:
            reached |= fresh
            fresh = {node for link in links if not fresh.isdisjoint(link) for node in link}
        return b in reached - {GND}

    def step(self, seconds: float) -> float:
        """Advance in time. Returns the largest charge, in coulombs, that any node gained or lost.

        Every branch's current rises with its voltage, so the solution is the minimum of a convex
        function, which Newton's method with an exact line search always finds.
        """
        size = len(self.volts)
        if len(self._farads) != size:
            self._farads, self._cells = self._capacitance_matrix(), None
        if self._cells is None:
            a, b = self._a, self._b
            self._cells = np.concatenate((a * size + a, b * size + b, a * size + b, b * size + a))
        a, b, siemens, least, most = self._a, self._b, self._siemens, self._least, self._most
        stored = self._farads / seconds
        before = volts = self.volts
        stored_amps = stored @ before
        stored.flat[:: size + 1] += _STRAY_SIEMENS
        for _ in range(_MOST_ITERATIONS):
            free = (volts[a] - volts[b] - self._offset) * siemens
            amps = np.minimum(np.maximum(free, least), most)
            linear = amps == free
            slope = siemens * linear
            passive = stored @ volts - stored_amps
            excess = np.bincount(a, amps, size) - np.bincount(b, amps, size) + passive
            weights = np.concatenate((slope, slope, -slope, -slope))
            matrix = np.bincount(self._cells, weights, size * size).reshape(size, size) + stored
            move = np.zeros(size)
            move[1:] = np.linalg.solve(matrix[1:, 1:], -excess[1:])
            across = move[a] - move[b]
            self._amps = np.minimum(np.maximum(free + across * siemens, least), most)
            wrong = np.abs(self._amps - (amps + across * slope)) > 1e-12 + 1e-9 * np.abs(amps)
            if not wrong.any():
                self.volts, self._matrix, self._slope = volts + move, matrix, slope
                return float(np.abs(self._farads @ (self.volts - before))[1:].max())
            volts = volts + move * self._line_search(
                free, across, wrong, float(move @ excess), slope, float(move @ stored @ move)
            )
        raise ArithmeticError("the simulated circuit has no stable solution")

    def phasors(self, hz: float, amps: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Each node's small sine wave, when `amps` are fed to the nodes as they last stood."""
        size, volts = len(amps), np.zeros_like(amps)
        if self._cells is not None and len(self._farads) == size:
            weights = np.concatenate((self._slope, self._slope, -self._slope, -self._slope))
            siemens = np.bincount(self._cells, weights, size * size).reshape(size, size)
            admittance = siemens + 2j * np.pi * hz * self._farads
            volts[1:] = np.linalg.solve(admittance[1:, 1:], amps[1:])
        return volts

    def sweep(self, seconds: float, count: int) -> Vector:
        """Take `count` equal steps with the branches held, and return a row of volts for each.

        Until a branch passes a corner, each move is a fixed matrix times the move before.
        """
        step_s, rows = seconds / count, list[Vector]()
        while (left := count - sum(map(len, rows))) > 0:
            before = self.volts
            self.step(step_s)
            rows.append(self.volts[None])
            # The last step is always a whole one, which leaves the currents right.
            if left > 2:
                rows.append(self._coast(self.volts - before, step_s, left - 2))
        return np.concatenate(rows)

    def _coast(self, move: Vector, step_s: float, most_steps: int) -> Vector:
        onward = np.linalg.solve(self._matrix[1:, 1:], self._farads[1:, 1:] / step_s)
        moves = (onward @ move[1:])[None]
        while len(moves) < most_steps:
            moves, onward = np.concatenate((moves, moves @ onward.T)), onward @ onward
        moved = np.zeros((most_steps, len(move)))
        moved[:, 1:] = moves[:most_steps].cumsum(axis=0)
        # Most branches have no corner, or are too far from theirs to reach it.
        start, reach = self.volts, np.abs(moved).max(axis=0)
        free = (start[self._a] - start[self._b] - self._offset) * self._siemens
        to_corner = np.minimum(np.abs(free - self._least), np.abs(free - self._most))
        near = np.flatnonzero(to_corner <= (reach[self._a] + reach[self._b]) * self._siemens)
        across = moved[:, self._a[near]] - moved[:, self._b[near]]
        amps = np.clip(
            free[near] + across * self._siemens[near], self._least[near], self._most[near]
        )
        expected = self._amps[near] + across * self._slope[near]
        astray = np.abs(amps - expected) > 1e-11 + 1e-6 * np.abs(amps)
        turned = np.flatnonzero(astray.any(axis=1))
        path: Vector = start + moved[: turned[0] if turned.size else most_steps]
        if len(path):
            self.volts = path[-1].copy()
        return path

    def _line_search(
        self,
        free: Vector,
        across: Vector,
        turning: NDArray[np.bool_],
        gradient: float,
        slope: Vector,
        stiffness: float,
    ) -> float:
        """How far to go along a Newton step in which the `turning` branches pass a corner."""
        stiffness += float((slope * across) @ (across * ~turning))
        free, across = free[turning], across[turning]
        change, least, most = (
            across * self._siemens[turning],
            self._least[turning],
            self._most[turning],
        )
        corners = np.concatenate(((least - free) / change, (most - free) / change, (0.0, 1.0)))
        corners = np.sort(corners[(corners >= 0) & (corners <= 1)])
        amps = np.minimum(np.maximum(free + corners[:, None] * change, least), most)
        gradients = gradient + stiffness * corners + (amps - amps[0]) @ across
        return float(np.interp(0.0, gradients, corners))

    def _table(self, branches: Sequence[Branch]) -> Vector:
        rows = [(self.node(branch.a), self.node(branch.b), *branch[2:]) for branch in branches]
        return np.array(rows, dtype=np.float64).reshape(-1, 6).T

    def _capacitance_matrix(self) -> Vector:
        matrix = np.eye(len(self.volts)) * _STRAY_FARADS
        for capacitor in self._capacitors:
            a, b = self.nodes[capacitor.a], self.nodes[capacitor.b]
            for row, column, sign in ((a, a, 1), (b, b, 1), (a, b, -1), (b, a, -1)):
                matrix[row, column] += sign * capacitor.farads
        return matrix
