"""The projected equation HY + YH = ββᵀ of a basis that is not Lanczos's."""

import numpy as np
from scipy.linalg import svd

from lyapbench.arrays import EPSILON, Floats
from lyapbench.solvers.lanczos.process.projected_equation import diagonal_solution
from lyapbench.solvers.lanczos.process.projection import require_definite


def solution_factor(H: Floats, beta: Floats) -> Floats:
    """Return F with FFᵀ = Y, and orthogonal columns of falling size."""
    values, vectors = np.linalg.eigh((H + H.T) / 2)
    require_definite(values[0], values[-1], "A")
    factor = diagonal_solution(values, vectors.T @ beta, EPSILON / 4 * np.sum(beta**2))
    return vectors @ factor @ svd(factor, full_matrices=False)[2].T if factor.size else factor
