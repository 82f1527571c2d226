"""Equations small enough for a dense solution, each chosen to strain another part of the theory.

The dense solutions and norms share no code with the solvers that they grade.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, eigvalsh

from lyapbench.arrays import EPSILON, Floats, Matrix
from lyapbench.solvers.zolotarev import Interval

# A measurement passes through a few dense products, each good to some units of rounding.
_ROUNDING_UNITS = 20


@dataclass(frozen=True)
class Case:
    """A case is AX + XA = ccᵀ with a sparse A and ‖c‖ = 1. `cycle` is the paper's m."""

    name: str
    A: Matrix
    c: Floats
    tol: float
    cycle: int

    @cached_property
    def spectrum(self) -> Interval:
        values = eigvalsh(self.A.toarray())
        return float(values[0]), float(values[-1])

    @property
    def condition(self) -> float:
        return self.spectrum[1] / self.spectrum[0]

    @property
    def residual_rounding(self) -> float:
        """Rounding X, whose norm is up to 1/2λmin, moves the residual by some ε·κ."""
        return _ROUNDING_UNITS * EPSILON * self.condition

    @property
    def error_rounding(self) -> float:
        """A residual at rounding level can change X by this much."""
        return self.residual_rounding / (2 * self.spectrum[0])


def narrow() -> Case:
    """With κ near 1 the bounds have the least slack."""
    return _case("narrow spectrum", sparse.diags_array(np.linspace(1, 1.25, 100)), 1e-4, 1)


def log_spaced() -> Case:
    """The large eigenvalues lie far apart and converge early, which costs Lanczos its orthogonality."""
    return _case("log-spaced spectrum", sparse.diags_array(np.geomspace(1, 1e3, 500)), 1e-4, 10)


def laplacian() -> Case:
    """The tolerance is so small that the bounds sink to rounding level."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    return _case("2D Laplacian", sparse.kronsum(line, line), 1e-13, 10)


def ill_conditioned() -> Case:
    """λmin is too small for the finite-precision theorems."""
    values = np.append(np.geomspace(1, 3e3, 297), [1e6, 1e7, 1e8])
    return _case("three large outliers", sparse.diags_array(values), 1e-3, 10)


def _case(name: str, A: Matrix, tol: float, cycle: int) -> Case:
    c = np.random.default_rng(0).standard_normal(A.shape[0])
    return Case(name, sparse.csr_array(A), c / np.linalg.norm(c), tol, cycle)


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
