"""Dense solutions and norms. They share no code with the solvers that they grade."""

import numpy as np
from scipy.linalg import eigh

from lyapbench.arrays import Floats, Matrix


def dense_solution(A: Floats, c: Floats) -> Floats:
    """Return X with AX + XA = ccᵀ."""
    values, vectors = eigh(A, driver="evd")
    weighted = vectors * (c @ vectors)
    return weighted @ (1 / np.add.outer(values, values)) @ weighted.T


def norm(array: Floats) -> float:
    """Return the Frobenius norm."""
    return float(np.linalg.norm(array))


def lyapunov_image(A: Matrix, X: Floats) -> Floats:
    """Return AX + XA, for symmetric A and X."""
    half = A @ X
    return half + half.T


def residual_norm(A: Matrix, X: Floats, c: Floats) -> float:
    """Return ‖AX + XA − ccᵀ‖_F."""
    return norm(lyapunov_image(A, X) - np.outer(c, c))
