"""The relative error of X, from a residual in extended precision and dense eigenvectors.

The error solves the equation with the residual as its right-hand side. That resolves it to about 1e-20·κ,
where the difference from a dense solution would be lost below 1e-16·κ.
"""

import numpy as np
import scipy.linalg
from spectra import dense


def exact_error(A, Z, B, E=None):
    """‖Lᵀ(X − ZZᵀ)L‖_F / ‖LᵀXL‖_F, for AXE + EXA = BBᵀ and E = LLᵀ."""
    A, B, E = dense(A), dense(B).reshape(len(Z), -1), None if E is None else dense(E)
    half = (_long(A) @ Z) @ (_long(Z) if E is None else _long(E) @ Z).T
    modes = scipy.linalg.eigh(A, E)
    return _relative_error(half + half.T, _long(B) @ B.T, modes, modes)


def exact_sylvester_error(A1, A2, left, right, c1, c2):
    """‖X − left·rightᵀ‖_F / ‖X‖_F, for A1·X + X·A2 = c1·c2ᵀ."""
    A1, A2 = dense(A1), dense(A2)
    image = (_long(A1) @ left) @ right.T + left @ (_long(A2) @ right).T
    return _relative_error(image, np.outer(_long(c1), c2), scipy.linalg.eigh(A1), scipy.linalg.eigh(A2))


def _long(values):
    return np.asarray(values, dtype=np.longdouble)


def _relative_error(image, load, left_modes, right_modes):
    (left_values, left), (right_values, right) = left_modes, right_modes
    error, solution = (
        left.T @ (side / np.abs(load).max()).astype(float) @ right / np.add.outer(left_values, right_values)
        for side in (load - image, load)
    )
    return float(np.linalg.norm(error) / np.linalg.norm(solution))
