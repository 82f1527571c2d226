"""Finding the capacities that a symmetric matrix was divided by.

A state-space object holds Eẋ = −Kx + Bu as A = −E⁻¹K, which is not symmetric. For a diagonal E, multiplying
the rows of the model by sᵢ = eᵢᵢ restores the symmetry and leaves the state x as it is. The factors follow
from sᵢaᵢⱼ = sⱼaⱼᵢ along a spanning tree of A's graph.
"""

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.equation.symmetry import ROUNDING, diagonal_roots

# Convection along a line can be scaled away too, but by factors that grow exponentially. Errors are weighted
# by the factors, so beyond this ratio of the largest to the smallest they would say little about X.
_WIDEST_RATIO = 1e12


def row_scales(A: Matrix) -> Floats | None:
    """Return the only positive s that can make diag(s)·A symmetric, or None if its range is too wide.

    The caller must check the symmetry, since only the entries on the tree are used. Each connected part of A
    may have a constant factor of its own, which is chosen to make the part's geometric mean 1.
    """
    from scipy.sparse import csgraph  # It is slow to load, and a symmetric A never needs it.

    A, N = sparse.csr_array(A), A.shape[0]
    weights = sparse.diags_array(1 / diagonal_roots(A.diagonal()))
    unit = weights @ A @ weights
    # The tree takes the strongest couplings aᵢⱼaⱼᵢ / |aᵢᵢaⱼⱼ|, whose ratios suffer least from rounding.
    lengths = sparse.csr_array(sparse.triu(unit * unit.T, 1))
    lengths.data = np.where(lengths.data > ROUNDING**2, 1 / np.maximum(lengths.data, ROUNDING**2), 0)
    lengths.eliminate_zeros()
    if not lengths.nnz:
        return None
    lengths.indices, lengths.indptr = sparse.safely_cast_index_arrays(lengths)
    tree = csgraph.minimum_spanning_tree(lengths)
    parts = csgraph.connected_components(tree, directed=False)[1]
    roots = np.unique(parts, return_index=True)[1]
    parents = csgraph.dijkstra(tree, False, roots, return_predecessors=True, unweighted=True, min_only=True)[
        1
    ]
    children = np.flatnonzero(parents >= 0)
    logs = np.zeros(N)
    logs[children] = np.log(A[parents[children], children] / A[children, parents[children]])
    parents[roots] = roots
    while (parents != parents[parents]).any():  # Each pass doubles the summed length of the way to the root.
        logs, parents = logs + logs[parents], parents[parents]
    logs -= (np.bincount(parts, logs) / np.bincount(parts))[parts]
    return np.exp(logs) if np.ptp(logs) <= np.log(_WIDEST_RATIO) else None


def with_scaled_rows(matrix: Matrix, scales: Floats) -> Matrix:
    """Return diag(scales)·matrix, in CSR form if the matrix is sparse."""
    if not sparse.issparse(matrix):
        return scales[:, None] * matrix
    scaled = sparse.csr_array(matrix, copy=True)
    scaled.data *= np.repeat(scales, np.diff(scaled.indptr))
    return scaled
