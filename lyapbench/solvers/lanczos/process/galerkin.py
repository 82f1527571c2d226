"""The Galerkin solution in the coordinates of one or two Lanczos bases, and what is known of it there.

Solutions of the projected equation come in factored form, for a right-hand side of norm one.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, svd

from lyapbench.arrays import EPSILON, Floats
from lyapbench.grading.rank import dropped_shares, rounding_noise
from lyapbench.grading.residual_by_qr import small_residuals
from lyapbench.solvers.lanczos.process.projection import Projection, require_definite
from lyapbench.solvers.zolotarev import equivalent_condition, mapped_shifts, shifts_needed

_UNSOLVED = EPSILON / 4  # A residual this small vanishes when it is added to the right-hand side.

# The residual of the small solve gets this share of tol, divided by √κ because lost orthogonality can raise
# it by that much.
_ADI_SHARE = 1e-2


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


@dataclass(frozen=True)
class GalerkinSolution:
    """The solution Y = left·rightᵀ of the projected equation, for right-hand sides of norm one.

    The residual is made of β₁·q₁·(Q₂Yᵀe_last)ᵀ and β₂·(Q₁Ye_last)·q₂ᵀ. `parts` holds their norms, and `edges`
    the vectors Ye_last and Yᵀe_last. `norm` is ‖Y‖_F, and `noise` is the residual that rounding the factor's
    entries can cause.
    """

    left: Floats
    right: Floats
    edges: tuple[Floats, Floats]
    parts: tuple[float, float]
    norm: float
    noise: float

    @property
    def estimate(self) -> float:
        """The norm of the residual, if the bases are orthonormal."""
        return math.hypot(*self.parts)


def galerkin_solution(first: Projection, second: Projection, tol: float) -> GalerkinSolution:
    """Solve S₁Y + YS₂ = start₁·start₂ᵀ well within `tol`. For a Lyapunov equation, `second` is `first`."""
    condition = equivalent_condition(first.ritz_interval, second.ritz_interval)
    left, right = adi_solution(first, second, _ADI_SHARE * min(tol, 1) / math.sqrt(condition))
    edges = left @ right[-1], right @ left[-1]
    parts = abs(first.coupling) * np.linalg.norm(edges[1]), abs(second.coupling) * np.linalg.norm(edges[0])
    norm = product_norm(left, right)
    noise = rounding_noise(first.ritz_interval[1] + second.ritz_interval[1], norm)
    return GalerkinSolution(left, right, edges, (float(parts[0]), float(parts[1])), norm, noise)


def product_norm(left: Floats, right: Floats) -> float:
    """Return ‖left·rightᵀ‖_F without forming the product."""
    return math.sqrt(abs(np.vdot(left.T @ left, right.T @ right)))


def rounding_error(solution: GalerkinSolution, first: Projection, second: Projection) -> float:
    """Estimate the most that Y moves if each A is off by ε‖A‖: ε·κ of its part on the slowest modes."""
    left, right = solution.left, solution.right
    slowed = first.solve(second.ritz_interval[0], left), second.solve(first.ritz_interval[0], right)
    sizes = product_norm(slowed[0], right), product_norm(left, slowed[1])
    return EPSILON * (first.ritz_interval[1] * sizes[0] + second.ritz_interval[1] * sizes[1])


class Ranked(NamedTuple):
    """The factors of Y, with their columns ordered by falling singular value.

    For the first r columns, residuals[r] is the expected residual, and dropped[r] the share of Y that is left
    out.
    """

    left: Floats
    right: Floats
    residuals: Floats
    dropped: Floats


def ranked(solution: GalerkinSolution, first: Projection, second: Projection) -> Ranked:
    """Order the factors of `solution`, and predict the residual and the error of each truncation."""
    left, right = ordered(solution.left, solution.right)
    triangle = _triangle(first, left)
    residuals = small_residuals(
        triangle, triangle if second is first else _triangle(second, right), left.shape[1]
    )
    return Ranked(left, right, residuals, dropped_shares(np.sum(left**2, axis=0)))


def _triangle(projection: Projection, factor: Floats) -> Floats:
    """Return R of the QR factorisation of [Z, AZ, c] for Z = Q·factor, taking [Q, q] as orthonormal."""
    inside = np.column_stack([factor, projection.times(factor), projection.start])
    beyond = np.concatenate([np.zeros(factor.shape[1]), projection.coupling * factor[-1], [0.0]])
    return qr(np.vstack([inside, beyond]), mode="raw", check_finite=False)[1]
