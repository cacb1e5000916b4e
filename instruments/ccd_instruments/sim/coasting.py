"""Many steps of the circuit at the price of one, for as long as no branch passes a corner."""

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]
# Smaller numbers would soon underflow, which processors are slow at.
_NEGLIGIBLE = 1e-30


class Propagator:
    """While a circuit is linear, each move of its state is a fixed matrix times the move before.

    The state is the nodes' volts, then the inductors' amps.
    """

    def __init__(
        self,
        siemens: Matrix,
        stored_siemens: Matrix,
        incidence: Matrix,
        inductor_siemens: Matrix,
        inductor_memory: Matrix,
        substeps: int,
    ) -> None:
        """All are for one substep, of which a power of two make a step.

        `siemens` is the nodal matrix, and `stored_siemens` the capacitors' part of it. `incidence`
        has a row for each node and a column for each inductor. `inductor_memory` is the share of
        its current that each would keep with no volts across it.
        """
        volts = np.linalg.solve(siemens, np.hstack((stored_siemens, -incidence * inductor_memory)))
        amps = inductor_siemens[:, None] * (incidence.T @ volts)
        amps[:, len(volts) :] += np.diag(inductor_memory)
        # Over one substep, then over two, four and so on up to the whole step.
        self._powers = [_flushed(np.vstack((volts, amps)))]
        while 2 ** len(self._powers) <= substeps:
            self._powers.append(_flushed(self._powers[-1] @ self._powers[-1]))

    def onward(self, first_move: Matrix, count: int) -> Matrix:
        """Given the first substep's move, how far beyond it the state is after each whole step."""
        *parts, whole = self._powers
        moves = np.zeros((count, len(first_move)))
        moves[0] = first_move
        for power in parts:
            moves[0] += power @ moves[0]
        for n in range(1, count):
            np.dot(whole, moves[n - 1], out=moves[n])
        moved: Matrix = moves.cumsum(axis=0) - first_move
        return moved


def _flushed(matrix: Matrix) -> Matrix:
    matrix[np.abs(matrix) < _NEGLIGIBLE] = 0.0
    return matrix
