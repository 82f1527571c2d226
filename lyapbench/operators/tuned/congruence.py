"""L⁻¹AL⁻ᵀ in the tuned back end, with the subtrees of L's elimination tree solved side by side."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.kernels import triangular
from lyapbench.kernels.team import team
from lyapbench.kernels.triangular import WIDTH
from lyapbench.operators.base import Operator, Recurrence
from lyapbench.operators.tuned.dissection import split_tree
from lyapbench.operators.tuned.matrices import to_slices
from lyapbench.operators.workspaces.tuned import aligned_rows


class TunedCongruence(Operator):
    def __init__(self, A: Matrix, lower: Matrix, order: Indices, threads: int) -> None:
        size = A.shape[0]
        super().__init__(size, size, "tuned", threads)
        self._team, work = team(threads), A.nnz + 2 * lower.nnz
        self._parts = self._team.size_for_steps(work)
        self._product_threads = self._team.size_for(work)
        moved, bounds, parts = split_tree(lower, A[order][:, order], self._parts)
        self._order = order[moved]
        self._lower = sparse.csc_array(lower[moved][:, moved])
        end = bounds[-1]
        matrix = sparse.csr_array(A[self._order][:, self._order])
        matrix.sort_indices()
        matrix.resize(end, end)
        self._stored = to_slices(matrix), _panels(self._lower, bounds, parts)
        self._scratch = aligned_rows(2, end + self._parts * (end - bounds[-2]))

    def product(self, x: Floats, out: Floats) -> Floats:
        self._scratch[0, : self.rows] = x
        self._team.run(self._product_threads, triangular.multiply, *self._stored, self._scratch)
        return self._scratch[1, : self.rows]

    def _steps(
        self, vectors: Floats, slots: Indices, state: Recurrence, tridiagonal: Floats
    ) -> tuple[int, float]:
        arguments = *self._stored, self._scratch, vectors, slots, tuple(state), tridiagonal
        return self._team.run(self._parts, triangular.steps, *arguments), math.nan

    def right_hand_side(self, b: Floats) -> Floats:
        return spsolve_triangular(self._lower, b[self._order], lower=True)

    def _to_caller(self, x: Floats) -> Floats:
        self.product(x, x)  # The first half of this product leaves L⁻ᵀx in the scratch.
        z = np.empty(self.rows)
        z[self._order] = self._scratch[0, : self.rows]
        return z


def _panels(lower: Matrix, bounds: Indices, parts: Indices) -> triangular.Panels:
    """Return L in the form that `kernels.triangular` describes."""
    top, end = int(bounds[-2]), int(bounds[-1])
    entries, count = sparse.coo_array(lower), end // WIDTH
    rows, (panels, lanes) = entries.row.astype(np.int64), np.divmod(entries.col.astype(np.int64), WIDTH)
    inside = rows // WIDTH == panels
    blocks = np.tile(np.eye(WIDTH), (count, 1, 1))
    blocks[panels[inside], rows[inside] % WIDTH, lanes[inside]] = entries.data[inside]
    inverses = np.tril(np.linalg.inv(blocks))

    keys, key_of = np.unique(panels[~inside] * end + rows[~inside], return_inverse=True)
    key_panels, key_rows = np.divmod(keys, end)
    part = np.searchsorted(bounds[parts], key_panels * WIDTH, side="right") - 1
    key_rows += np.where((key_rows >= top) & (key_panels * WIDTH < top), (part + 1) * (end - top), 0)
    lengths = np.bincount(key_panels, minlength=count)
    starts = np.concatenate([[0], np.cumsum(lengths + lengths % 2)])
    places = np.arange(len(keys)) + (starts[:-1] - (np.cumsum(lengths) - lengths))[key_panels]
    # A padding entry has zero values and points at a row of its own panel.
    stored_rows = np.repeat(np.arange(count) * WIDTH, np.diff(starts)).astype(np.uint32)
    stored_rows[places] = key_rows
    values = aligned_rows(1, WIDTH * int(starts[-1]))[0]
    values[places[key_of] * WIDTH + lanes[~inside]] = entries.data[~inside]
    both = aligned_rows(1, 2 * WIDTH * WIDTH * count)[0]
    both[:] = np.stack([inverses.transpose(0, 2, 1), inverses], axis=1).ravel()
    return bounds, starts.astype(np.int64), stored_rows, values, both, parts
