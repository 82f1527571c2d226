"""Estimates how much of the load c the slowest mode of A has at least, if A describes diffusion.

A Lanczos process can only show that the modes which it has not found carry little of c. Such a mode still
carries most of X if it is slow enough, so `adaptive` may stop early only where no mode is so faintly loaded.
In diffusion, the slowest mode is of one sign, so a load of one sign cannot cancel on it. A mode that is far
slower than the others is nearly constant on a body of well-coupled unknowns.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lyapbench.arrays import Floats, Matrix
from lyapbench.equation.equation import Equation
from lyapbench.machine.ranks import Ranks
from lyapbench.operators.base import Operator
from lyapbench.operators.laplacian import Laplacian
from lyapbench.solvers.lanczos.process.galerkin_error import SLOWEST

# Unknowns i and j are in one body if |aᵢⱼ| is above these shares of √(aᵢᵢaⱼⱼ) and of A's mean diagonal entry.
# The first finds a weak link, and the second a barrier into which the conductivity falls gradually.
_STRONG, _STRONG_OVERALL = 0.05, 0.003
_MOST_LEAKAGE = 0.05  # In diffusion, the sum of all entries of A is below this share of its trace.
_LOOSEST_TOL = 5e-3  # With a looser tol, a run could stop before it has seen a part behind a narrow neck.
_UNEVENNESS = 0.25  # Under the load, the slowest mode is trusted to reach this share of its mean.
# A is read in up to this many pieces, so that the search for bodies takes the memory of a few vectors.
_MOST_PIECES, _LEAST_PIECE = 32, 20_000


def least_entry(c: Floats, ranks: Ranks) -> float:
    """Return min |cᵢ| if c is of one sign, and else 0. A unit vector v ≥ 0 has |vᵀc| ≥ that. Collective."""
    ends = np.array(ranks.gather((c.min(initial=np.inf), c.max(initial=-np.inf))))
    return float(max(ends[:, 0].min(), -ends[:, 1].max(), 0))


def least_body_load(equation: Equation, tol: float) -> float:
    """Return the share of the load that the slowest mode has, if one body diffuses a load of one sign.

    That mode is then nearly constant, so its load is about Σbᵢ/√(Σeᵢᵢ). The result is 0 for any other
    equation, and where this process does not know all entries of A and E.
    """
    A = equation.A
    if (
        tol > _LOOSEST_TOL
        or equation.columns > 1
        or equation.ranks.count > 1
        or isinstance(equation.E, Operator)
    ):
        return 0.0
    b, masses = equation.B[:, 0], np.ones(equation.size) if equation.E is None else equation.E.diagonal()
    b = b / math.copysign(math.sqrt(b @ (b / masses)), b.sum())
    # Exported loads have rounding errors of either sign. A share w of the load adds w²/2λ to X, and
    # ‖X‖ ≥ 1/2λmax, so a share below √(tol·λ/λmax) is harmless.
    if np.linalg.norm(np.minimum(b, 0) / np.sqrt(masses)) > math.sqrt(SLOWEST * tol):
        return 0.0
    if isinstance(A, Laplacian) or (equation.has_entries and _is_one_body(A)):
        return _UNEVENNESS * float(b.sum() / math.sqrt(masses.sum()))
    return 0.0


def _is_one_body(A: Matrix) -> bool:
    """Return whether A's rows nearly sum to zero, as in diffusion, and strong couplings join all unknowns."""
    size, diagonal = A.shape[0], A.diagonal()
    if (A @ np.ones(size)).sum() > _MOST_LEAKAGE * diagonal.sum():
        return False
    scales, count, bodies = np.sqrt(_STRONG * np.abs(diagonal)), size, np.arange(size, dtype=np.int32)
    step = math.ceil(size / min(math.ceil(A.size / _LEAST_PIECE), _MOST_PIECES))
    for start in range(0, size, step):
        piece = sparse.coo_array(A[start : start + step])
        rows, columns = piece.row + start, piece.col
        least = np.maximum(scales[rows] * scales[columns], _STRONG_OVERALL * diagonal.mean())
        strong = (columns < rows) & (np.abs(piece.data) > least)
        links = bodies[rows[strong]], bodies[columns[strong]]
        graph = sparse.csr_array((np.ones(len(links[0])), links), shape=(count, count))
        count, merged = connected_components(graph, directed=False)
        bodies = merged[bodies]
    return count == 1
