"""Small operations on the entries of a stored matrix."""

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Matrix

_SAMPLE = 256  # A sample has this many rows.
_MOSTLY = 0.6


def is_diagonal(matrix: Matrix, offset: int = 0) -> bool:
    """Say whether all nonzeros of the sparse `matrix` lie on the diagonal with this `offset`."""
    return matrix.count_nonzero() == np.count_nonzero(matrix.diagonal(offset))


def scaled(matrix: Matrix, left: Floats, right: Floats) -> Matrix:
    """Return diag(left) · matrix · diag(right), rounded so that a symmetric product stays symmetric."""
    if not sparse.issparse(matrix):
        return matrix * np.outer(left, right)
    weights = np.repeat(left, np.diff(matrix.indptr)) * right[matrix.indices]
    return sparse.csr_array((matrix.data * weights, matrix.indices, matrix.indptr), shape=matrix.shape)


def looks_banded(pattern: Matrix) -> bool:
    """Say whether most of a sample of rows are the row above, moved on by a column."""
    starts, columns = pattern.indptr, pattern.indices
    rows = np.random.default_rng(0).integers(0, max(pattern.shape[0] - 1, 1), _SAMPLE)
    below = np.minimum(rows + 1, pattern.shape[0] - 1)
    same = columns[starts[rows]] + 1 == columns[starts[below]]
    same &= columns[starts[rows + 1] - 1] + 1 == columns[starts[below + 1] - 1]
    return bool(same.mean() > _MOSTLY)
