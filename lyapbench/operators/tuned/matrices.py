"""A sparse matrix in the tuned back end."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.kernels import sliced
from lyapbench.kernels.simd import LANES
from lyapbench.kernels.team import team
from lyapbench.operators.base import Operator, Recurrence
from lyapbench.operators.workspaces.tuned import aligned_rows

_SORTING_WINDOW = 512  # Rows are sorted in windows of this length, which keeps a row near its neighbours.


class SlicedMatrix(Operator):
    """A CSR matrix, copied into slices of rows that fill one SIMD vector."""

    def __init__(self, matrix: Matrix, threads: int) -> None:
        super().__init__(matrix.shape[0], matrix.shape[0], "tuned", threads)
        self._matrix = to_slices(matrix)
        self._team, self._work = team(threads), matrix.nnz + 2 * self.rows

    def product(self, x: Floats, out: Floats) -> Floats:
        self._team.run(self._team.size_for(self._work), sliced.multiply, self._matrix, x, out)
        return out

    def _steps(
        self, vectors: Floats, slots: Indices, state: Recurrence, tridiagonal: Floats
    ) -> tuple[int, float]:
        arguments = self._matrix, self.rows, vectors, slots, tuple(state), tridiagonal
        return self._team.run(self._team.size_for_steps(self._work), sliced.steps, *arguments), math.nan


def to_slices(matrix: Matrix) -> sliced.Sliced:
    """Copy a CSR matrix into the layout of `kernels.sliced`."""
    arrays = csr_arrays(matrix)
    slices = _classified(arrays)
    kinds, widths = slices[:, 0], slices[:, 1]
    columns = widths * np.where(kinds == sliced.SCATTERED, LANES, 1)
    values = widths * np.where(kinds == sliced.UNIFORM, 1, LANES)
    slices[:, 2], slices[:, 3] = np.cumsum(columns) - columns, np.cumsum(values) - values
    stored = slices, np.zeros(columns.sum(), dtype=np.uint32), aligned_rows(1, int(values.sum()))[0]
    sliced.fill(*arrays, stored)
    return stored


def fast_order(matrix: Matrix) -> Indices | None:
    """Return an order that keeps neighbours close and slices full; None if the given one is banded."""
    if np.mean(_classified(csr_arrays(matrix))[:, 0] != sliced.SCATTERED) > 0.5:
        return None
    return clustered_order(matrix)


def clustered_order(matrix: Matrix) -> Indices:
    """Reverse Cuthill–McKee, and then rows of equal length side by side."""
    order = reverse_cuthill_mckee(sparse.csr_matrix(matrix), symmetric_mode=True)
    windows = np.arange(len(order)) // _SORTING_WINDOW
    return order[np.lexsort((np.diff(matrix.indptr)[order], windows))]


def csr_arrays(matrix: Matrix) -> tuple[Indices, Indices, Floats]:
    """Return the arrays of a CSR matrix in one set of types, so that the kernels are compiled once."""
    kinds = (matrix.indptr, np.int64), (matrix.indices, np.int32), (matrix.data, np.float64)
    starts, columns, values = (np.require(array, kind, ["C", "W"]) for array, kind in kinds)
    return starts, columns, values


def _classified(arrays: tuple[Indices, Indices, Floats]) -> Indices:
    slices = np.zeros((math.ceil((len(arrays[0]) - 1) / LANES), 4), dtype=np.int64)
    sliced.classify(*arrays, slices)
    return slices
