"""A sparse matrix whose rows are spread over the ranks in contiguous blocks."""

from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.errors import InputError
from lyapbench.operators.base import Operator
from lyapbench.operators.build import is_diagonal, matrix_free, scaled
from lyapbench.operators.checks import real_array, require_positive_diagonal
from lyapbench.operators.matrix_free import require_symmetric
from lyapbench.operators.plain import StoredMatrix
from lyapbench.operators.rescaled import Rescaled
from lyapbench.ranks import Ranks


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
            from lyapbench.operators.sparse import SlicedMatrix

            self._square = SlicedMatrix(square, threads)

    def product(self, x: Floats, out: Floats) -> Floats:
        self._exchange(x)
        image = self._square.product(x, out)
        image[self._edge] += self._outer @ self._halo
        return image

    def _exchange(self, x: Floats) -> None:
        self.ranks.exchange([(rank, x[sent], received) for rank, sent, received in self._routes])


def distributed_operator(A: Any, E: Any, rows: int, backend: str, threads: int, ranks: Ranks) -> Operator:
    """The operator of this rank's rows of A and E, or of a callable on this rank's part of a vector."""
    counts = ranks.gather(rows)
    first, size = sum(counts[: ranks.rank]), sum(counts)
    with ranks.together():
        scale = None if E is None else _mass_diagonal(E, first, rows, size) ** -0.5
        block = A if callable(A) else _row_block(A, "A", rows, size)
    if callable(A):
        return matrix_free(A, "A", scale, rows, backend, threads, ranks)
    diagonal = block.diagonal(first)
    lows, highs = zip(
        *ranks.gather((diagonal.min(initial=np.inf), diagonal.max(initial=-np.inf))), strict=True
    )
    operator = RowBlock(block, scale, backend, threads, ranks)
    require_symmetric(operator, "A", getattr(A, "dtype", None) == np.float32)
    require_positive_diagonal(min(lows), max(highs), "A")
    return Rescaled(operator, scale, None)


def _row_block(given: Any, name: str, rows: int, size: int) -> Matrix:
    block = real_array(given, name)
    if block.shape != (rows, size):
        raise InputError(
            f"a rank's block of {name} has shape {block.shape}. It must have shape {(rows, size)}: "
            f"the rank's rows of B, and all columns."
        )
    return sparse.csr_array(block)


def _mass_diagonal(E: Any, first: int, rows: int, size: int) -> Floats:
    if np.shape(E) == (rows,):
        diagonal = real_array(E, "E")
    else:
        block = _row_block(E, "E", rows, size)
        if not is_diagonal(block, first):
            raise InputError(
                "under MPI, E must be diagonal: its Cholesky factor and the triangular solves are not "
                "distributed. Lump the mass matrix, or solve in one process."
            )
        diagonal = block.diagonal(first)
    require_positive_diagonal(diagonal.min(initial=1), 1, "E")
    return diagonal


def _part(block: Matrix, chosen: Any, columns: Indices, width: int) -> Matrix:
    starts = np.concatenate([[0], np.cumsum(chosen)])[block.indptr]
    return sparse.csr_array((block.data[chosen], columns, starts), shape=(block.shape[0], width))
