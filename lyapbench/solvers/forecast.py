"""Forecasts whether Lanczos will be slower than ADI, on an equation without a full E."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dasum

from lyapbench.arrays import EPSILON, Matrix
from lyapbench.equation.equation import Equation
from lyapbench.machine import fitted
from lyapbench.operators.distributed.petsc_runtime import petsc_on
from lyapbench.operators.entries import looks_banded
from lyapbench.operators.factorisation.fill import separators
from lyapbench.operators.laplacian import Laplacian
from lyapbench.shifted import costs
from lyapbench.solvers.request import Request
from lyapbench.solvers.zolotarev import Interval


class Forecast:
    """Compares the Lanczos steps to come with `_budget`, the number that would cost as much as ADI.

    It keeps no long vector, since the Lanczos process fills maxmem.
    """

    def __init__(self, request: Request) -> None:
        self._equation = equation = request.equation
        self._digits = math.log(1 / min(max(request.tol, EPSILON), 0.1))
        self._tol, self._seen = request.tol, list[tuple[int, float, float]]()
        has_multigrid = equation.is_stored or (equation.has_entries and petsc_on(equation.ranks))
        self._quotients = _quotients(equation) if has_multigrid else None
        if (
            request.matvecs_left < fitted.MATVECS_FOR_ADI * equation.columns
            or equation.size <= request.maxmem
        ):
            self._budget = math.inf
        else:
            self._budget = (
                fitted.PATIENCE if self._quotients is None else self._break_even(self._quotients.positive)
            )

    def clearly_too_slow(self) -> float | None:
        """Return a lower bound on κ if it shows that Lanczos is too slow, and None otherwise."""
        if self._quotients is None:
            return None
        condition = self._quotients.largest / min(self._quotients.smallest, self._quotients.constant)
        return (
            condition
            if costs.lanczos_steps(condition, self._digits) > fitted.CLEAR_CASE * self._budget
            else None
        )

    def is_too_slow(self, steps: int, ritz: Interval, estimate: float) -> bool:
        """Say whether to give up after `steps`, with this `ritz` interval and `estimate` of the residual."""
        earlier = [seen for seen in self._seen if 2 * seen[0] <= steps]
        self._seen.append((steps, ritz[0], estimate))
        if steps < fitted.FIRST_LOOK * self._budget or not earlier:
            return False
        then, lowest_then, estimate_then = earlier[-1]
        # Convergence only speeds up, so its order so far gives an upper bound.
        order = math.log(estimate_then / estimate) / math.log(steps / then)
        if order > 0 and math.log(estimate / self._tol) / order < math.log(1 + self._budget / steps):
            return False
        lowest = ritz[0]
        if lowest < self._mesh_gap < math.inf:  # A few isolated eigenvalues cost less than κ says.
            lowest = math.sqrt(lowest) * math.sqrt(self._mesh_gap)
        elif lowest_then > fitted.SETTLED * lowest:
            lowest = min(lowest, self._mesh_gap)
        return max(costs.lanczos_steps(ritz[1] / lowest, self._digits) - steps, steps) > self._budget

    def _break_even(self, positive: float) -> float:
        """Return the number of Lanczos steps for each column that cost as much as an ADI solve."""
        A, size, columns = self._equation.A, self._equation.size, self._equation.columns
        if isinstance(A, Laplacian):
            nonzeros, step = size * (2 * A.axes + 1), costs.lanczos_step(0, size, self._digits)
        else:
            nonzeros = self._equation.ranks.total(A.size)
            step = costs.lanczos_step(nonzeros, size, self._digits)
        return costs.adi(nonzeros, size, columns, self._digits, positive) / (step * columns)

    @cached_property
    def _mesh_gap(self) -> float:
        """A guess at λmin from the mesh's diameter, or infinity if A shows no mesh."""
        A, quotients = self._equation.A, self._quotients
        shows_mesh = isinstance(A, Laplacian) or (sparse.issparse(A) and self._equation.is_stored)
        if quotients is None or not shows_mesh:
            return math.inf
        diameter = A.side if isinstance(A, Laplacian) else _diameter(A)
        # This share of the boundary is held.
        held = min(max(quotients.constant * diameter / quotients.mean, fitted.LEAST_HELD), 1)
        return min(fitted.MESH_GAP * held**1.5 * quotients.typical / diameter**2, quotients.constant)


class _Quotients(NamedTuple):
    """Sums up the Rayleigh quotients aᵢᵢ/eᵢᵢ, and that of a constant, which only held unknowns resist."""

    smallest: float
    largest: float
    mean: float
    typical: float  # This geometric mean heeds the soft material and the coarse cells that set λmin.
    constant: float
    positive: float  # This is the sum of A's positive couplings over its trace.


def _quotients(equation: Equation) -> _Quotients:
    """Compute the quotients from the entries of A and the diagonal of E. Collective."""
    A, E, first, ranks = equation.A, equation.E, equation.first_row, equation.ranks
    if isinstance(A, Laplacian):
        diagonal = 2 * A.axes * A.scale
        return _Quotients(diagonal, diagonal, diagonal, diagonal, diagonal / A.side, 0.0)
    diagonal, masses = A.diagonal(first), np.ones(equation.rows) if E is None else E.diagonal(first)
    values, quotients = (A.data if sparse.issparse(A) else A).ravel(), diagonal / masses
    parts = diagonal.sum(), masses.sum(), values.sum(), dasum(values) if values.size else 0.0
    trace, mass, total, magnitude = ranks.sum(np.array(parts))
    lows, highs = np.transpose(ranks.gather((quotients.min(initial=math.inf), quotients.max(initial=0))))
    typical = math.exp(ranks.total(np.log(quotients) @ masses) / mass)
    constant, positive = max(total, EPSILON * trace) / mass, (magnitude + total) / 2 / trace - 1
    return _Quotients(lows.min(), highs.max(), trace / mass, typical, constant, positive)


def _diameter(A: Matrix) -> float:
    """Estimate the number of layers of the mesh. If it is numbered layer by layer, its middle row tells."""
    size = A.shape[0]
    layer = A.indices[A.indptr[size // 2 + 1] - 1] - size // 2
    return size / (layer if 0 < layer <= 2 * size ** (2 / 3) and looks_banded(A) else separators(A)[0])
