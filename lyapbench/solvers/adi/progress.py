"""How far ADI is from the residual and from the error of X that it aims at, and so which shift is next."""

import math
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.rank import dropped_shares
from lyapbench.shifted.systems import ShiftedSystems
from lyapbench.solvers.adi.growing_factor import GrowingFactor
from lyapbench.solvers.adi.inexact_solves import InexactSolves
from lyapbench.solvers.adi.residual_factor import ResidualFactor, solution_norm
from lyapbench.solvers.adi.shifts import DescendingShifts, Remainder

# Shares of the goal.
_REMAINDER = 0.6  # W's, in the residual and in the error
_DROPPED_LOADS = 0.05
_COMPRESSION, _COMPRESSION_IN_ERROR = 0.05, 0.01  # each time, in the worst case
_ROUNDING_SHARE = 0.3
_ROUNDINGS = 8  # that a column of Z goes through
_UNKNOWN_ERROR = 0.6  # for any larger bound: an error is at most 1, and seldom below a tenth of its bound


class Progress:
    """The state of one run. The residual comes first: until it is met, the error gets only `systems.spare`.

    Every method is collective.
    """

    def __init__(
        self, form: PencilForm, systems: ShiftedSystems, loads: Floats, top: float, goal: float
    ) -> None:
        self._form, self._systems, self._top, self._goal = form, systems, top, goal
        self.W = ResidualFactor(form, loads, _REMAINDER * goal)
        self.Z = GrowingFactor(form, len(loads))
        self.solves = InexactSolves(form, systems, self.W, self.Z, goal)
        self.shifts = DescendingShifts(top, _REMAINDER * goal)
        self.meets_residual = False

    def next_shift(self) -> float | None:
        """None at the end."""
        W, systems, aim = self.W, self._systems, _REMAINDER * self._goal
        if not self.shifts.distinct:
            with systems.looking_ahead():
                self.solves.invert(self._top)
            self.measure()
        if W.residual <= aim and not self.meets_residual:
            self.meets_residual, systems.spare = True, math.inf
            if not W.is_inverted:
                self.solves.invert(self._top)
        if (estimate := max(W.residual, self._error())) <= aim:
            return None
        change_cost = systems.solves_per_factorisation(len(W.vectors))
        return self.shifts.next(estimate, self.solves.nearby, self.Z.ritz_values, self._locate, change_cost)

    def measure(self) -> None:
        W, Z = self.W, self.Z
        W.refresh(Z.norm, _DROPPED_LOADS * self._goal)
        in_residual = _COMPRESSION * W.load_norm / (2 * self._top)
        Z.negligible = self._goal * min(in_residual, _COMPRESSION_IN_ERROR * solution_norm(Z.norm, W.missing))

    def account(self, last_dropped: float) -> "ErrorAccount":
        missing = self.W.missing if self.W.is_inverted else self.W.missing_at_least() + self.solves.doubt
        rounding = self.Z.rounding / (self.Z.norm or 1) + EPSILON * self._form.mass.condition
        return ErrorAccount(missing, self.solves.error, self.Z.dropped + last_dropped, _ROUNDINGS * rounding)

    def _error(self) -> float:
        return self.W.missing and self.W.missing / solution_norm(self.Z.norm, self.W.missing)

    def _locate(self) -> Remainder:
        """In the measure that is further from its aim. The first batch has the largest columns."""
        W, batch = self.W, self.W.batches[0]
        along = np.sum(self.Z.along_ritz_vectors(self.solves.loaded(batch)[0]) ** 2, axis=1)
        if W.residual >= self._error():
            return Remainder(along / W.squares[batch].sum(), math.inf)
        return Remainder(along / self.Z.ritz_values / (2 * W.missing), W.slowest_rate())


class ErrorAccount(NamedTuple):
    """What W, the inexact solves and compression leave in X, and a relative bound for rounding."""

    missing: float
    inexact: float
    dropped: float
    rounding: float

    def by_rank(self, eigenvalues: Floats, tol: float) -> Floats:
        """The relative errors, where ZZᵀ has these eigenvalues.

        The bound on rounding is far too large as a rule. Where it matters, the grader measures that part.
        """
        if not (norm := math.hypot(*eigenvalues)):
            return np.ones(len(eigenvalues) + 1)
        missing = min(self.missing / norm, _UNKNOWN_ERROR)
        whole = math.hypot(missing, self.inexact / norm, min(self.rounding, _ROUNDING_SHARE * tol))
        return np.minimum(whole + self.dropped / norm + dropped_shares(eigenvalues), 1)
