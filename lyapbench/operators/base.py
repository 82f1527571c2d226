"""What every operator offers: counted products, Lanczos steps, and its own variables."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.blas import daxpy, ddot

from lyapbench.arrays import NEAR_BREAKDOWN, Floats, Indices
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.workspaces.plain import Workspace


class Recurrence(NamedTuple):
    """Where the Lanczos process stands. Its vectors are stored as they come, so each has a length."""

    last_length: float = 1.0
    length: float = 1.0
    last_beta: float = 0.0
    alpha: float = math.nan  # This is the coming step's α, if the operator knows it ahead.


class Operator:
    """A symmetric positive definite A of order `size`, of which this rank holds `rows` rows.

    Solvers work in the operator's variables, which may be reordered and, with a mass matrix E = LLᵀ,
    transformed by Lᵀ. A factor is an array whose rows are the columns of Z.
    `product`, `apply`, `steps` and `workspace` are collective.
    """

    def __init__(self, size: int, rows: int, backend: str, threads: int, ranks: Ranks = ALONE) -> None:
        self.size, self.rows = size, rows
        self.backend, self.threads, self.ranks = backend, threads, ranks
        self.matvecs = 0
        self._row_scale: Floats | None = None
        self._row_order: Indices | None = None

    def standing_for(self, scale: Floats | None, order: Indices | None = None) -> Self:
        """Declare this new operator to be DAD with its unknowns in `order`, where D = diag(`scale`) = L⁻¹."""
        self._row_scale, self._row_order = scale, order
        return self

    def product(self, x: Floats, out: Floats) -> Floats:
        """Ax, uncounted, either in `out` or in an array that the caller may read until the next product."""
        raise NotImplementedError

    def apply(self, x: Floats, out: Floats) -> None:
        """Set `out` to Ax."""
        self.matvecs += 1
        if (image := self.product(x, out)) is not out:
            out[:] = image

    def steps(self, vectors: Floats, slots: Indices, state: Recurrence) -> tuple[Floats, float]:
        """Take Lanczos steps from the vectors in slots[0] and slots[1], and fill slots[2:] with the new ones.

        A slot may be used again two places later.

        Returns the rows α and β, cut short near a breakdown, and the next α if it is known.
        """
        tridiagonal = np.empty((2, len(slots) - 2))
        taken, alpha = self._steps(vectors, slots, state, tridiagonal)
        self.matvecs += taken
        return tridiagonal[:, :taken], alpha

    def _steps(
        self, vectors: Floats, slots: Indices, state: Recurrence, tridiagonal: Floats
    ) -> tuple[int, float]:
        last_length, length, last_beta, _ = state
        spare = np.empty(self.rows)
        with blas_threads(self.threads):
            for step in range(len(slots) - 2):
                y, x, w = (vectors[slot, : self.rows] for slot in slots[step : step + 3])
                image = self.product(x, spare)
                np.multiply(y, -last_beta / last_length, out=w)
                _add(w, 1 / length, image)
                alpha = self.ranks.total(_dot(w, x)) / length
                _add(w, -alpha / length, x)
                beta = math.sqrt(self.ranks.total(_dot(w, w)))
                tridiagonal[:, step] = alpha, beta
                if not NEAR_BREAKDOWN * (abs(alpha) + last_beta) < beta < math.inf:
                    return step + 1, math.nan
                last_length, length, last_beta = length, beta, beta
        return len(slots) - 2, math.nan

    def workspace(self, capacity: int) -> Workspace:
        if self.backend == "plain":
            return Workspace(self.rows, capacity, self.threads, self.ranks)
        from lyapbench.operators.workspaces.tuned import TunedWorkspace

        return TunedWorkspace(self.rows, capacity, self.threads, self.ranks)

    def right_hand_side(self, b: Floats) -> Floats:
        """Return a column of the caller's B in the operator's variables."""
        scaled = b if self._row_scale is None else b * self._row_scale
        return scaled if self._row_order is None else scaled[self._row_order]

    def to_caller(self, factor: Floats) -> Floats:
        """Return Z in the caller's variables. The factor is overwritten."""
        for column in factor:
            column[:] = self._to_caller(column)
        return factor.T

    def _to_caller(self, x: Floats) -> Floats:
        if self._row_order is not None:
            x[self._row_order] = x.copy()
        return x if self._row_scale is None else x * self._row_scale


# SciPy's BLAS refuses empty vectors, which a rank without rows has.
def _add(w: Floats, weight: float, x: Floats) -> None:
    if len(w):
        daxpy(x, w, a=weight)


def _dot(x: Floats, y: Floats) -> float:
    return ddot(x, y) if len(x) else 0.0
