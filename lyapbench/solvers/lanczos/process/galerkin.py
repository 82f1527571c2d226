"""The Galerkin solution in the coordinates of one or two Lanczos bases, and what is known of it there."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from lyapbench.arrays import Floats
from lyapbench.grading.noise import rounding_noise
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
    noise: float  # the residual that rounding the factor's entries can cause

    @property
    def estimate(self) -> float:
        return math.hypot(*self.parts)


def galerkin_solution(first: Projection, second: Projection, tol: float) -> GalerkinSolution:
    condition = equivalent_condition(first.ritz_interval, second.ritz_interval)
    left, right = adi_solution(first, second, _ADI_SHARE * min(tol, 1) / math.sqrt(condition))
    edges = left @ right[-1], right @ left[-1]
    parts = abs(first.coupling) * np.linalg.norm(edges[1]), abs(second.coupling) * np.linalg.norm(edges[0])
    norm = math.sqrt(abs(np.vdot(left.T @ left, right.T @ right)))
    noise = rounding_noise(first.ritz_interval[1] + second.ritz_interval[1], norm)
    return GalerkinSolution(left, right, edges, (float(parts[0]), float(parts[1])), noise)


def ranked(
    solution: GalerkinSolution, first: Projection, second: Projection
) -> tuple[Floats, Floats, Floats]:
    """The factors by falling singular value, and the residual to expect of their first 0, 1, … columns."""
    left, right = ordered(solution.left, solution.right)
    triangle = _triangle(first, left)
    return (
        left,
        right,
        small_residuals(triangle, triangle if second is first else _triangle(second, right), left.shape[1]),
    )


def _triangle(projection: Projection, factor: Floats) -> Floats:
    inside = np.column_stack([factor, projection.times(factor), projection.start])
    beyond = np.concatenate([np.zeros(factor.shape[1]), projection.coupling * factor[-1], [0.0]])
    return qr(np.vstack([inside, beyond]), mode="raw", check_finite=False)[1]
