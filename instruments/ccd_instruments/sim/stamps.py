"""Where each branch goes in a nodal matrix."""

import numpy as np
from numpy.typing import NDArray

Indexes = NDArray[np.intp]
_SIGNS = np.array([[1.0], [1.0], [-1.0], [-1.0]])


class Stamps:
    """The cells of the nodal matrix of `nodes`, with all other nodes held still.

    They stay the same for as long as the same branches conduct, which is for many steps.
    """

    def __init__(self, a: Indexes, b: Indexes, used: Indexes, nodes: Indexes, count: int) -> None:
        """Branch n leads from `a[n]` to `b[n]`, and only those in `used` conduct."""
        self.nodes, self._used, self._size = nodes, used, len(nodes) + 1
        places = np.zeros(count, np.intp)
        places[nodes] = np.arange(1, self._size)
        a, b, size = places[a[used]], places[b[used]], self._size
        self._cells = np.concatenate((a * (size + 1), b * (size + 1), a * size + b, b * size + a))

    def matrix(self, weights: NDArray[np.float64], stray: float) -> NDArray[np.float64]:
        summed = np.bincount(self._cells, (_SIGNS * weights[self._used]).ravel(), self._size**2)
        matrix = summed.astype(np.float64, copy=False)
        matrix[:: self._size + 1] += stray
        return matrix.reshape(self._size, self._size)[1:, 1:]
