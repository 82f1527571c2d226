"""A sparse matrix whose rows are spread over the ranks in contiguous blocks."""

from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.machine.ranks import Ranks
from lyapbench.operators.base import Operator
from lyapbench.operators.entries import scaled
from lyapbench.operators.plain.matrices import StoredMatrix


class RowBlock(Operator):
    """The square part on the diagonal is an operator of its own; the rest multiplies the halo."""

    def __init__(self, block: Matrix, scale: Floats | None, backend: str, threads: int, ranks: Ranks) -> None:
        rows, size = block.shape
        super().__init__(size, rows, backend, threads, ranks)
        bounds = np.cumsum([0, *ranks.gather(rows)])
        first = bounds[ranks.rank]
        own = (block.indices >= first) & (block.indices < first + rows)
        needed = np.unique(block.indices[~own])
        self._halo = np.zeros(len(needed))
        cuts = np.searchsorted(needed, bounds)
        wanted = ranks.swap(
            [needed[cuts[rank] : cuts[rank + 1]] - bounds[rank] for rank in range(ranks.count)]
        )
        routes = [
            (rank, wanted[rank], self._halo[cuts[rank] : cuts[rank + 1]]) for rank in range(ranks.count)
        ]
        self._routes = [
            (rank, sent, received) for rank, sent, received in routes if len(sent) or len(received)
        ]

        square = _part(block, own, block.indices[own] - first, rows)
        outer = _part(block, ~own, np.searchsorted(needed, block.indices[~own]), len(needed))
        if scale is not None:
            self._exchange(scale)
            square, outer = scaled(square, scale, scale), scaled(outer, scale, self._halo)
        self._edge = np.flatnonzero(np.diff(outer.indptr))
        self._outer = outer[self._edge]
        self._square: Operator = StoredMatrix(square, backend, threads)
        if backend == "tuned":
            from lyapbench.operators.tuned.matrices import SlicedMatrix

            self._square = SlicedMatrix(square, threads)

    def product(self, x: Floats, out: Floats) -> Floats:
        self._exchange(x)
        image = self._square.product(x, out)
        image[self._edge] += self._outer @ self._halo
        return image

    def _exchange(self, x: Floats) -> None:
        self.ranks.exchange([(rank, x[sent], received) for rank, sent, received in self._routes])


def _part(block: Matrix, chosen: Any, columns: Indices, width: int) -> Matrix:
    starts = np.concatenate([[0], np.cumsum(chosen)])[block.indptr]
    return sparse.csr_array((block.data[chosen], columns, starts), shape=(block.shape[0], width))
