"""Completing a symmetric matrix of which one triangle is stored."""

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Matrix


def is_symmetric(matrix: Matrix, within: float = 0.0) -> bool:
    """Say whether no |aᵢⱼ − aⱼᵢ| exceeds `within` times the largest |aᵢⱼ|."""
    return bool(abs(matrix - matrix.T).max() <= within * abs(matrix).max())


def lists_a_pair_twice(matrix: Matrix) -> bool:
    """Say whether some entry off the diagonal has its mirror image stored too."""
    lower, upper = sp.tril(matrix, -1), sp.triu(matrix, 1)
    return bool(lower.nnz and upper.nnz and lower.astype(bool).multiply(upper.T.astype(bool)).nnz)


def mirrored(matrix: Matrix, sign: int = 1) -> Matrix:
    """Copy each entry across the diagonal, times `sign`. The COO result takes no memory for empty rows."""
    entries = sp.coo_array(matrix)
    off = entries.row != entries.col
    places = np.r_[entries.row, entries.col[off]], np.r_[entries.col, entries.row[off]]
    return sp.coo_array((np.r_[entries.data, sign * entries.data[off]], places), shape=entries.shape)


def completed(matrix: Matrix) -> Matrix:
    """Complete A or E from one triangle, as --mirror asks. A matrix that is whole is returned itself."""
    is_diagonal = not (sp.tril(matrix, -1).count_nonzero() or sp.triu(matrix, 1).count_nonzero())
    if is_diagonal or lists_a_pair_twice(matrix):
        return matrix
    whole = mirrored(matrix)
    return whole.tocsr() if sp.issparse(matrix) else whole.toarray()
