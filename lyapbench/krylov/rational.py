"""Orthonormal bases of rational Krylov spaces of a small tridiagonal matrix."""

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.krylov.projection import Projection


def rational_basis(
    projection: Projection, starts: list[Floats], shifts: Floats, compiled: bool = False
) -> Floats:
    """Block rational Arnoldi: orthonormal columns that span Q(S, starts, −shifts).

    Each start leads a chain, which goes on from its own last vector. A chain whose new vector lies in the span
    already has nothing more to add, and ends; the basis then has fewer columns.
    """
    size = len(projection)
    most = min(size, len(starts) * len(shifts))
    chains = np.array(starts)
    if compiled:
        from lyapbench.kernels.arnoldi import rational_arnoldi
        from lyapbench.operators.tuned_workspace import aligned_rows

        basis, pivots = aligned_rows(most, size), np.empty((len(shifts), size))
        count = rational_arnoldi(projection.diagonal, projection.couplings, shifts, chains, basis, pivots)
        return np.ascontiguousarray(basis[:count, :size].T)
    basis, count = np.zeros((most, size)), 0
    for shift in shifts:
        for chain in chains:
            if count < size:
                chain[:] = basis[count] = _orthonormalised(projection.solve(shift, chain), basis[:count])
                count += bool(chain.any())
    return basis[:count].T


def _orthonormalised(vector: Floats, basis: Floats) -> Floats:
    """Zero if three Gram–Schmidt passes each take away most of what is left."""
    norm = np.linalg.norm(vector)
    for _ in range(3):
        vector = vector - (basis @ vector) @ basis
        before, norm = norm, np.linalg.norm(vector)
        if norm > before / 2:
            return vector / norm
    return np.zeros(len(vector))
