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

_ADI_SHARE = 1e-2  # of tol, for the error of the small solve; lost orthogonality can raise it by √κ


@dataclass(frozen=True)
class GalerkinSolution:
    """Y = left·rightᵀ, for right-hand sides of norm one.

    The residual is made of β₁·q₁·(Q₂Yᵀe_last)ᵀ and β₂·(Q₁Ye_last)·q₂ᵀ. `parts` holds their norms, and `edges`
    the vectors Ye_last and Yᵀe_last.
    """

    left: Floats
    right: Floats
    edges: tuple[Floats, Floats]
    parts: tuple[float, float]
    norm: float  # ‖Y‖_F
    noise: float  # the residual that rounding the factor's entries can cause

    @property
    def estimate(self) -> float:
        return math.hypot(*self.parts)


def galerkin_solution(first: Projection, second: Projection, tol: float) -> GalerkinSolution:
    condition = equivalent_condition(first.ritz_interval, second.ritz_interval)
    left, right = adi_solution(first, second, _ADI_SHARE * min(tol, 1) / math.sqrt(condition))
    edges = left @ right[-1], right @ left[-1]
    parts = abs(first.coupling) * np.linalg.norm(edges[1]), abs(second.coupling) * np.linalg.norm(edges[0])
    norm = product_norm(left, right)
    noise = rounding_noise(first.ritz_interval[1] + second.ritz_interval[1], norm)
    return GalerkinSolution(left, right, edges, (float(parts[0]), float(parts[1])), norm, noise)


def product_norm(left: Floats, right: Floats) -> float:
    """‖left·rightᵀ‖_F."""
    return math.sqrt(abs(np.vdot(left.T @ left, right.T @ right)))


def rounding_error(solution: GalerkinSolution, first: Projection, second: Projection) -> float:
    """About the most that Y moves by if each A is off by ε‖A‖: ε·κ of its part on the slowest modes."""
    left, right = solution.left, solution.right
    slowed = first.solve(second.ritz_interval[0], left), second.solve(first.ritz_interval[0], right)
    sizes = product_norm(slowed[0], right), product_norm(left, slowed[1])
    return EPSILON * (first.ritz_interval[1] * sizes[0] + second.ritz_interval[1] * sizes[1])


class Ranked(NamedTuple):
    """The factors by falling singular value, and what to expect of their first 0, 1, … columns."""

    left: Floats
    right: Floats
    residuals: Floats
    dropped: Floats  # the share of Y


def ranked(solution: GalerkinSolution, first: Projection, second: Projection) -> Ranked:
    left, right = ordered(solution.left, solution.right)
    triangle = _triangle(first, left)
    residuals = small_residuals(
        triangle, triangle if second is first else _triangle(second, right), left.shape[1]
    )
    return Ranked(left, right, residuals, dropped_shares(np.sum(left**2, axis=0)))


def _triangle(projection: Projection, factor: Floats) -> Floats:
    inside = np.column_stack([factor, projection.times(factor), projection.start])
    beyond = np.concatenate([np.zeros(factor.shape[1]), projection.coupling * factor[-1], [0.0]])
    return qr(np.vstack([inside, beyond]), mode="raw", check_finite=False)[1]
