"""The Galerkin solution in the coordinates of one or two Lanczos bases, and what is known of it there."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from lyapbench.arrays import EPSILON, Floats
from lyapbench.grading.noise import rounding_noise
from lyapbench.grading.rank import dropped_shares
from lyapbench.grading.residual_by_qr import small_residuals
from lyapbench.solvers.lanczos.process.projected_equation import adi_solution, ordered
from lyapbench.solvers.lanczos.process.projection import Projection
from lyapbench.solvers.zolotarev import equivalent_condition

# The residual of the small solve gets this share of tol, divided by √κ because lost orthogonality can raise
# it by that much.
_ADI_SHARE = 1e-2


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
