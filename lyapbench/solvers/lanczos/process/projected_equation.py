"""Solutions of the projected equation, in factored form and for a right-hand side of norm one."""

import math

import numpy as np
from scipy.linalg import qr, svd

from lyapbench.arrays import EPSILON, Floats
from lyapbench.solvers.lanczos.process.projection import Projection, require_definite
from lyapbench.solvers.zolotarev import equivalent_condition, mapped_shifts, shifts_needed

_UNSOLVED = EPSILON / 4  # A residual this small vanishes when it is added to the right-hand side.


def rational_estimate(projection: Projection, basis: Floats) -> tuple[float, float]:
    """Return the paper's residual estimate β·‖e_lastᵀUY‖, and ‖Y‖, with U and Y as in `rational_solution`."""
    values, vectors, start = _diagonalised(projection, basis)
    cauchy = 1 / np.add.outer(values, values)
    last_row = (vectors[-1] * start) @ cauchy * start
    return abs(projection.coupling) * float(np.linalg.norm(last_row)), math.sqrt(
        start**2 @ cauchy**2 @ start**2
    )


def rational_solution(projection: Projection, basis: Floats) -> Floats:
    """Return F with FFᵀ = UYUᵀ, the Galerkin solution of the projected equation on the columns U of `basis`.

    In Algorithm 2, U is an orthonormal basis of the rational Krylov space Q(S, start, poles).
    """
    values, vectors, start = _diagonalised(projection, basis)
    return vectors @ diagonal_solution(values, start[:, None], _UNSOLVED)


def diagonal_solution(values: Floats, loads: Floats, unsolved: float) -> Floats:
    """Return F with (FFᵀ)ᵢⱼ = (loads·loadsᵀ)ᵢⱼ/(θᵢ + θⱼ), which solves the equation for A = diag(θ).

    θ is `values`. This is pivoted Cholesky, and it stops once what is left of the loads has the squared norm
    `unsolved`. The Schur complements have the same form, so no entry suffers cancellation.
    """
    columns = [np.zeros((len(values), 0))]
    while (squares := np.sum(loads**2, axis=1)).sum() > unsolved:
        pivot = values[np.argmax(squares / values)]
        columns.append(math.sqrt(2 * pivot) * loads / (values + pivot)[:, None])
        loads = loads * (values - pivot)[:, None] / (values + pivot)[:, None]
    return np.hstack(columns)


def _diagonalised(projection: Projection, basis: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the Ritz values and vectors of S on `basis`, and the start vector's components along them."""
    values, vectors = np.linalg.eigh(basis.T @ projection.times(basis))
    require_definite(values[0], values[-1], projection.name)
    vectors = basis @ vectors
    return values, vectors, projection.start @ vectors


def adi_solution(left: Projection, right: Projection, accuracy: float) -> tuple[Floats, Floats]:
    """Return L and R for which Y = LRᵀ solves S₁Y + YS₂ = start₁·start₂ᵀ, to a residual below `accuracy`.

    ADI with the optimal shifts for the two Ritz intervals costs O(k) tridiagonal solves, however long S is.
    """
    intervals = left.ritz_interval, right.ritz_interval
    count = shifts_needed(equivalent_condition(*intervals), max(accuracy, EPSILON))
    lefts, rights = [], []
    left_rest, right_rest = left.start, right.start
    for zero, shift in zip(*mapped_shifts(*intervals, count), strict=True):
        root = math.sqrt(zero + shift)
        lefts.append(root * left.solve(shift, left_rest))
        left_rest = left_rest - root * lefts[-1]
        if right is not left:
            rights.append(root * right.solve(zero, right_rest))
            right_rest = right_rest - root * rights[-1]
            sizes = np.linalg.norm(left_rest), np.linalg.norm(right_rest)
            if sizes[0] * sizes[1] < EPSILON**2:
                break
            balance = math.sqrt(sizes[1] / sizes[0])
            left_rest, right_rest = left_rest * balance, right_rest / balance
    factor = np.array(lefts).T
    return factor, factor if right is left else np.array(rights).T


def ordered(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return factors of the same product left·rightᵀ, with orthogonal columns of falling size."""
    if right is left:
        factor = left @ svd(left, full_matrices=False, lapack_driver="gesvd")[2].T
        return factor, factor
    (left_basis, left_triangle), (right_basis, right_triangle) = (
        qr(left, mode="economic"),
        qr(right, mode="economic"),
    )
    u, values, vt = svd(left_triangle @ right_triangle.T, full_matrices=False, lapack_driver="gesvd")
    return left_basis @ (u * np.sqrt(values)), right_basis @ (vt.T * np.sqrt(values))
