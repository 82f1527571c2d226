"""How far ADI is from its target, in the residual and in the error of X, and so which shift comes next."""

import math
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.rank import dropped_shares
from lyapbench.machine.stages import report_stage
from lyapbench.shifted.systems import ShiftedSystems
from lyapbench.solvers.adi.growing_factor import GrowingFactor
from lyapbench.solvers.adi.inexact_solves import InexactSolves
from lyapbench.solvers.adi.residual_factor import ResidualFactor, solution_norm
from lyapbench.solvers.adi.shifts import DescendingShifts, Remainder

# Each source of error may use one of these fractions of the target.
_REMAINDER = 0.6  # This is for W, in the residual and in the error of X.
_CONVERGED_LOADS = 0.3  # This part of W's fraction is for the columns that get no more steps.
_COMPRESSION_IN_RESIDUAL, _COMPRESSION_IN_ERROR = 0.05, 0.01  # These are for each compression, at worst.
_ROUNDING_SHARE = 0.3  # The bound on rounding counts in the error of X with at most this fraction of tol.
_ROUNDINGS = 8  # A column of Z is rounded this many times on its way.
# This relative error stands for any larger bound on what Z lacks: an error is at most 1, and seldom a tenth
# of its bound.
_UNKNOWN_ERROR = 0.6


class Progress:
    """The state of one ADI run towards `target`, with B's columns as `loads` and `top` = λmax(A, E).

    The first solve, for A⁻¹B, may never end if A is singular. It gets `systems.spare` products, and goes on
    once the residual is met. Every method is collective.
    """

    def __init__(
        self, form: PencilForm, systems: ShiftedSystems, loads: Floats, top: float, target: float
    ) -> None:
        self._form, self._systems, self._top, self._target = form, systems, top, target
        self.W = ResidualFactor(form, loads, _REMAINDER * target)
        self.Z = GrowingFactor(form, len(loads))
        self.solves = InexactSolves(form, systems, self.W, self.Z, target)
        self.shifts = DescendingShifts(top, _REMAINDER * target)
        self.meets_residual = False

    def next_shift(self) -> float | None:
        """Return the shift of the next step, or None if the target is met or more steps would not help."""
        W, systems, allowed = self.W, self._systems, _REMAINDER * self._target
        if not self.shifts.distinct:
            report_stage("solving for the steady state")
            with systems.looking_ahead():
                self.solves.invert(self._top)
            systems.spare = math.inf
            self.measure()
        if W.residual <= allowed and not self.meets_residual:
            self.meets_residual = True
            if not W.is_inverted:
                self.solves.invert(self._top)
        if (estimate := max(W.residual, self._error())) <= allowed:
            return None
        ritz_values, change_cost = self.solves.recent[0].ritz.values, systems.solves_per_factorisation()
        return self.shifts.next(estimate, self.solves.nearby, ritz_values, self._locate, change_cost)

    def measure(self) -> None:
        """Measure W after a step, and set how much a compression of Z may drop."""
        W, Z = self.W, self.Z
        W.refresh(Z.norm, _CONVERGED_LOADS * self._target)
        # Dropping a part Δ of ZZᵀ changes the residual by at most 2·top·‖Δ‖.
        in_residual = _COMPRESSION_IN_RESIDUAL * W.load_norm / (2 * self._top)
        in_error = _COMPRESSION_IN_ERROR * solution_norm(Z.norm, W.missing)
        Z.negligible = self._target * min(in_residual, in_error)

    def account(self, last_dropped: float) -> "ErrorAccount":
        """Return the parts of the final error of X. The last compression may drop the norm `last_dropped`."""
        W, Z = self.W, self.Z
        missing = W.missing if W.is_inverted else W.missing_at_least() + self.solves.uncertainty
        rounding = Z.rounding / (Z.norm or 1) + EPSILON * self._form.mass.condition
        return ErrorAccount(missing, self.solves.error, Z.dropped + last_dropped, _ROUNDINGS * rounding)

    def _error(self) -> float:
        """Return the bound on what Z lacks, relative to X."""
        return self.W.missing and self.W.missing / solution_norm(self.Z.norm, self.W.missing)

    def _locate(self) -> Remainder:
        """Return where W lies in the spectrum, as the Ritz vectors of its first batch show.

        The shares are those of the residual or of the error of X, whichever is larger.
        """
        W, batch, recent = self.W, self.W.batches[0], self.solves.recent[0]
        along = np.sum(recent.along_ritz_vectors(self.solves.loaded(batch)[0]) ** 2, axis=1)
        if W.residual >= self._error():
            return Remainder(along / W.squares[batch].sum(), math.inf)
        return Remainder(along / recent.ritz.values / (2 * W.missing), W.slowest_rate())


class ErrorAccount(NamedTuple):
    """The parts of the error of X at the end of a run.

    `missing` bounds what Z still lacks, `inexact` comes from the solves, and `dropped` from the compressions.
    These three are absolute norms, whereas `rounding` is relative to ‖X‖.
    """

    missing: float
    inexact: float
    dropped: float
    rounding: float

    def by_rank(self, eigenvalues: Floats, tol: float) -> Floats:
        """Return the relative error of X for each rank from 0 on, where ZZᵀ has these eigenvalues.

        The bound on rounding is far too large as a rule. Where it matters, the grader measures that part.
        """
        if not (norm := math.hypot(*eigenvalues)):
            return np.ones(len(eigenvalues) + 1)
        missing = min(self.missing / norm, _UNKNOWN_ERROR)
        whole = math.hypot(missing, self.inexact / norm, min(self.rounding, _ROUNDING_SHARE * tol))
        return np.minimum(whole + self.dropped / norm + dropped_shares(eigenvalues), 1)
