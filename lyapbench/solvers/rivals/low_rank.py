"""A truncated sum of symmetric low-rank terms."""

import math

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from lyapbench.arrays import EPSILON, Floats, Indices
from lyapbench.machine.ranks import collective
from lyapbench.operators.workspaces.plain import Slots, Workspace

_REGULARISATION = 1e-10  # δ below: well above the rounding of a Gram matrix of unit vectors


class LowRankSum:
    """X = Z·diag(values)·Zᵀ, where Z is in `slots` and is orthonormal but for its least columns."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._slots: Slots = []
        self._values = np.zeros(0)

    @property
    def norm(self) -> float:
        return math.hypot(*self._values)

    def add(self, slots: Slots, core: Floats, tolerance: float) -> None:
        """Add V·core·Vᵀ for an orthonormal V, whose slots it takes over, and truncate the sum. Collective."""
        weights, values = collective(_truncated)(core, tolerance)
        slots = self._slots + self._workspace.replace(slots, weights)
        values = np.concatenate([self._values, values])
        if self._slots:
            weights, values = collective(_merged)(self._workspace.inner(slots, slots), values, tolerance)
            slots = self._workspace.replace(slots, weights)
        self._slots, self._values = slots, values

    def positive_part(self, scale: float) -> Floats:
        """End the workspace, and return the factor of scale²·X without its negative eigenvalues."""
        positive = self._values > 0
        weights = np.diag(scale * np.sqrt(np.abs(self._values)))[:, positive]
        return self._workspace.extract(self._workspace.replace(self._slots, weights))


def significant(values: Floats, tolerance: float) -> Indices:
    """Return what is left, largest first, after dropping the smallest while their 2-norm stays under
    `tolerance`.
    """
    order = np.argsort(np.abs(values))
    return order[np.sqrt(np.cumsum(values[order] ** 2)) > tolerance][::-1]


def _truncated(core: Floats, tolerance: float) -> tuple[Floats, Floats]:
    values, vectors = eigh(core, driver="evd", check_finite=False)
    kept = significant(values, max(tolerance, EPSILON * np.abs(values).max()))
    return vectors[:, kept], values[kept]


def _merged(gram: Floats, values: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Truncate W·diag(values)·Wᵀ given WᵀW, in place of a QR factorisation of W.

    With RᵀR = WᵀW + δI, the matrix WR⁻¹ has norm at most 1, so no more is lost than the dropped eigenvalues.
    """
    triangle = cholesky(gram + _REGULARISATION * np.eye(len(gram)), check_finite=False)
    vectors, values = _truncated((triangle * values) @ triangle.T, tolerance)
    return solve_triangular(triangle, vectors, check_finite=False), values
