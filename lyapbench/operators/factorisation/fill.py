"""A Cholesky factor's fill: a cheap estimate of its size and cost, and an order that keeps it low."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import spilu

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.machine import fitted


class Fill(NamedTuple):
    """The `rows` and `nonzeros` of a matrix, and the expected `entries` and `flops` of its factor."""

    rows: int
    nonzeros: int
    entries: float
    flops: float
    diagonals: int = 0  # If the matrix is a narrow band, its lower triangle has so many diagonals.

    @property
    def repays_threads(self) -> bool:
        """Whether the factorisation is long enough to gain from several threads."""
        return self.flops > fitted.THREADS_FROM_FLOPS

    @property
    def repays_dissection(self) -> bool:
        """Whether nested dissection saves more than it costs over minimum degree, as on large 3D meshes."""
        return self.flops > max(
            fitted.DISSECT_FROM_FLOPS, fitted.DISSECT_FROM_FLOPS_PER_NONZERO * self.nonzeros
        )


def least_fill(pattern: Matrix) -> Fill:
    """Return the fill that a plane mesh of this size would have, which costs nothing to compute."""
    size = pattern.shape[0]
    if not sparse.issparse(pattern):
        return Fill(size, pattern.size, size**2, size**3 / 3)
    return Fill(size, pattern.size, pattern.size * math.log2(size + 1) / fitted.LEVELS_PER_COPY, 0.0)


def band_fill(*matrices: Matrix | None) -> Fill | None:
    """Return the fill of a sum of these matrices, if they are large and sparse, and all narrow bands."""
    stored, diagonals = [matrix for matrix in matrices if matrix is not None], 2
    for matrix in stored:
        size, most = matrix.shape[0], fitted.MOST_DIAGONALS
        if not sparse.issparse(matrix) or size < fitted.BANDED_FROM_ROWS or matrix.nnz >= 2 * most * size:
            return None
        # A look at one row rules out nearly every mesh.
        if np.any(abs(matrix[size // 2 : size // 2 + 1].indices - size // 2) >= most):
            return None
        rows, columns = matrix.nonzero()
        if (diagonals := max(diagonals, 1 + int(np.abs(rows - columns).max(initial=0)))) > most:
            return None
    return Fill(size, max(matrix.nnz for matrix in stored), diagonals * size, diagonals**2 * size, diagonals)


def estimated_fill(pattern: Matrix) -> Fill:
    """Estimate the fill under nested dissection, whose level l has 2ˡ separators with a dense block each."""
    if not sparse.issparse(pattern):
        return least_fill(pattern)
    size, widths = pattern.shape[0], separators(pattern)
    pieces = 2.0 ** np.arange(len(widths))
    entries = min(least_fill(pattern).entries + fitted.ENTRIES_PER_SQUARE * pieces @ widths**2, size**2 / 2)
    flops = min(fitted.FLOPS_PER_CUBE * pieces @ widths**3, size**3 / 3)
    return Fill(size, pattern.size, float(entries), float(flops))


def separators(pattern: Matrix) -> Floats:
    """Estimate the size of a separator on each level of a nested dissection of `pattern`.

    These are the fronts of a breadth-first search from a far corner, when it has covered ½, ¼, … of the
    largest component.
    """
    order = breadth_first_order(pattern, 0, return_predecessors=False)
    if 2 * len(order) < pattern.shape[0]:
        labels = connected_components(pattern, connection="strong")[1]
        start = np.argmax(labels == np.bincount(labels).argmax())
        order = breadth_first_order(pattern, start, return_predecessors=False)
    covered = len(order) >> np.arange(1, max(len(order).bit_length() - 3, 2))
    fronts, places = [], np.zeros(pattern.shape[0], dtype=np.int64)
    for _ in range(2):
        order, parents = breadth_first_order(pattern, order[-1])
        places[order] = np.arange(len(order))
        fronts.append(1 + np.searchsorted(places[parents[order[1:]]], covered) - covered)
    return np.maximum(np.minimum(*fronts), 1.0)


def graph_of(matrix: Matrix) -> Matrix:
    """Return `matrix` without its diagonal, which is the adjacency matrix of its graph."""
    return sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))


def nested_dissection(graph: Matrix) -> Indices:
    """Return METIS's order of the graph. Where pymetis is not installed, minimum degree stands in."""
    try:
        import pymetis
    except ImportError:
        return _minimum_degree(graph)
    order, _ = pymetis.nested_dissection(adjacency=pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return np.asarray(order, dtype=np.int64)


def _minimum_degree(graph: Matrix) -> Indices:
    """Return SuperLU's order. SciPy gives it only with a factor, so this asks for an empty one."""
    pattern = sparse.csc_array((np.ones(graph.nnz), graph.indices, graph.indptr), shape=graph.shape)
    dominant = sparse.csc_matrix(pattern + sparse.diags_array(np.diff(graph.indptr) + 1.0))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, drop_tol=1, fill_factor=1, **options).perm_c)
