"""The prolongation of smoothed aggregation, from a stiffness matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.operators.plain.pencil import Pencil

# A coupling is strong from this share of its row's strongest. The weak corners of stretched bilinear cells
# reach 0.35 at a boundary.
_STRONG = 0.45
_DAMPING = 2 / 3  # This is 4/3 over the spectral radius of diag(A)⁻¹A, which is taken to be 2.


def prolongation(A: Matrix, diagonal: Floats, pencil: Pencil) -> Matrix | None:
    """Return the prolongation from A's aggregates, or None if no unknowns are strongly coupled.

    An aggregate is a group of strongly coupled unknowns, which becomes one unknown of the coarser grid.
    `diagonal` is A's, and `pencil` supplies the back end's sparse operations.
    """
    strong = _strong_couplings(A, diagonal, pencil)
    if not strong.nnz:
        return None
    aggregates = _aggregates(strong)
    # The aggregates are smoothed by a Jacobi step on the strong couplings alone, so that the coarse matrix of
    # a stretched mesh stays sparse.
    ones = np.ones(A.shape[0])
    pulls = strong @ ones
    filtered = pulls + np.maximum(A @ ones, 0)
    strong.data *= np.repeat(_DAMPING / np.where(pulls > 0, filtered, 1), np.diff(strong.indptr))
    return pencil.sparse_product(strong, aggregates) + (1 - _DAMPING) * aggregates


def _aggregates(strong: Matrix) -> Matrix:
    """Return a column of ones for each aggregate. An unknown without strong couplings is in none."""
    try:
        from pyamg.aggregation import standard_aggregation
    except ImportError:  # PyAMG has no wheel for ARM Linux.
        return _independent_set_aggregates(strong)
    return sparse.csr_array(standard_aggregation(sparse.csr_matrix(strong))[0], dtype=float)


def _independent_set_aggregates(strong: Matrix) -> Matrix:
    """Gather the unknowns around roots at least three couplings apart, which Luby's rounds find."""
    size = strong.shape[0]
    graph = sparse.csr_array(abs(strong) + abs(strong.T) + sparse.eye_array(size))

    def largest_near(values: Any) -> Any:
        """Return the largest of the `values` at each unknown and its neighbours."""
        return np.maximum.reduceat(values[graph.indices], graph.indptr[:-1])

    priorities = (np.random.default_rng(0).permutation(size) + 1) * (np.diff(graph.indptr) > 1)
    roots = np.zeros(size, dtype=bool)
    while priorities.any():
        roots |= (priorities > 0) & (largest_near(largest_near(priorities)) == priorities)
        priorities[largest_near(largest_near(roots))] = 0
    labels = np.cumsum(roots) * roots
    for _ in range(2):
        labels = np.where(labels, labels, largest_near(labels))
    members = np.flatnonzero(labels)
    return sparse.csr_array(
        (np.ones(len(members)), (members, labels[members] - 1)), shape=(size, roots.sum())
    )


def _strong_couplings(A: Matrix, diagonal: Floats, pencil: Pencil) -> Matrix:
    """Return −aᵢⱼ wherever −aᵢⱼ/√(aᵢᵢaⱼⱼ) comes near the strongest of row i or of row j."""
    places = np.flatnonzero(pencil.is_strong(A, diagonal, _STRONG))
    starts = np.searchsorted(places, A.indptr).astype(np.int32)
    return sparse.csr_array((-A.data[places], A.indices[places].astype(np.int32), starts), shape=A.shape)
