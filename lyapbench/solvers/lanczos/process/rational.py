"""Orthonormal bases of block rational Krylov spaces of a small tridiagonal matrix."""

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.solvers.lanczos.process.projection import Projection

_MOST_PASSES = 3  # of Gram–Schmidt: two are enough for any vector that is not mere rounding
_ENOUGH_LEFT = 0.5  # of the norm; a pass that leaves more has cancelled no digits


def rational_basis(
    projection: Projection, starts: list[Floats], shifts: Floats, compiled: bool = False
) -> Floats:
    """Orthonormal columns that span Q(S, starts, −shifts); fewer than k a start where the space loses rank.

    Each start has an Arnoldi process of its own, and the bases are merged. One process for the whole block
    mixes nearly dependent vectors, which shows in the residual where the poles miss the spectrum.
    """
    if compiled:
        return _compiled_basis(projection, starts, shifts)
    size = len(projection)
    union, count = np.zeros((len(starts) * len(shifts), size)), 0
    for start in starts:
        own, length = np.zeros((len(shifts), size)), 0
        for shift in shifts[:size]:
            if not _accept(own, length, projection.solve(shift, own[length - 1] if length else start)):
                break
            length += 1
        if count == 0:
            union[:length], count = own[:length], length
            continue
        for vector in own[:length]:
            count += count < size and _accept(union, count, vector)
    return union[:count].T


def _accept(basis: Floats, count: int, vector: Floats) -> bool:
    """Orthonormalise into row `count`. False if every pass takes away most of what is left."""
    norm = np.linalg.norm(vector)
    for _ in range(_MOST_PASSES):
        vector = vector - (basis[:count] @ vector) @ basis[:count]
        before, norm = norm, np.linalg.norm(vector)
        if norm > _ENOUGH_LEFT * before:
            basis[count] = vector / norm
            return True
    return False


def _compiled_basis(projection: Projection, starts: list[Floats], shifts: Floats) -> Floats:
    from lyapbench.kernels.arnoldi import merge, rational_arnoldi
    from lyapbench.operators.workspaces.tuned import aligned_rows

    size, count = len(projection), 0
    basis, pivots = aligned_rows(len(starts) * len(shifts), size), np.empty((len(shifts), size))
    for start in starts:
        length = rational_arnoldi(
            projection.diagonal, projection.couplings, shifts, start, basis[count:], pivots
        )
        count = merge(basis, count, count + length, size) if count else length
    return np.ascontiguousarray(basis[:count, :size].T)
