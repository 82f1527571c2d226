"""Rational Arnoldi on a small tridiagonal matrix, in NumPy. `kernels.arnoldi` is its compiled twin."""

import numpy as np
from scipy.linalg import lapack

from lyapbench.arrays import Floats

_MOST_PASSES = 3  # Two passes of Gram–Schmidt are enough for any vector that is not mere rounding.
_ENOUGH_LEFT = 0.5  # A pass that leaves more than this share of the norm has cancelled no digits.


def rational_basis(diagonal: Floats, couplings: Floats, starts: list[Floats], shifts: Floats) -> Floats:
    """Return orthonormal columns that span (S + p)⁻¹s for all p in `shifts` and all s in `starts`.

    S is tridiagonal, with `diagonal` and the off-diagonal couplings[:-1]. Where the vectors are dependent,
    there are fewer columns than vectors.

    Each start has an Arnoldi process of its own, and the bases are merged. One process for the whole block
    would mix nearly dependent vectors, which shows in the residual where the poles miss the spectrum.
    """
    size = len(diagonal)
    union, count = np.zeros((len(starts) * len(shifts), size)), 0
    for start in starts:
        own, length = np.zeros((len(shifts), size)), 0
        for shift in shifts[:size]:
            solved = tridiagonal_solve(diagonal + shift, couplings[:-1], own[length - 1] if length else start)
            if not _accept(own, length, solved):
                break
            length += 1
        if count == 0:
            union[:length], count = own[:length], length
            continue
        for vector in own[:length]:
            count += count < size and _accept(union, count, vector)
    return union[:count].T


def tridiagonal_solve(diagonal: Floats, off: Floats, vector: Floats) -> Floats:
    """Return S⁻¹·vector for the positive definite S that has this diagonal and off-diagonal."""
    return vector / diagonal if len(diagonal) == 1 else lapack.dptsv(diagonal, off, vector)[2]


def _accept(basis: Floats, count: int, vector: Floats) -> bool:
    """Orthonormalise `vector` into row `count`. Return False if it depends on the rows above."""
    norm = np.linalg.norm(vector)
    for _ in range(_MOST_PASSES):
        vector = vector - (basis[:count] @ vector) @ basis[:count]
        before, norm = norm, np.linalg.norm(vector)
        if norm > _ENOUGH_LEFT * before:
            basis[count] = vector / norm
            return True
    return False
