"""Runs a method of AX + XA = ccᵀ on any equation, through its standard form AX + XA = CCᵀ.

Several columns get one solve for each singular direction of C. X is the sum of the directions' solutions, so
their factors are joined and then truncated. A direction's `weight` is its share σ²/‖CCᵀ‖_F of the right-hand
side.
"""

import dataclasses
import math

import numpy as np
from scipy.linalg import svd

from lyapbench.arrays import EPSILON, Floats
from lyapbench.grading.grader import StandardFactor, grade
from lyapbench.grading.rank import NEGLIGIBLE_ERROR, dropped_shares, truncated
from lyapbench.grading.residual_by_qr import Side
from lyapbench.machine.ranks import collective
from lyapbench.operators.workspaces.plain import Workspace
from lyapbench.solvers.lanczos.process.galerkin_error import FAR_OFF, SLOWEST
from lyapbench.solvers.lanczos.process.projection import Singular
from lyapbench.solvers.lanczos.stopping import SINGULAR
from lyapbench.solvers.notes import MissNote, miss_note
from lyapbench.solvers.request import Answer, BudgetError, Direction, Method, Request

_SHARE = 0.8  # The residuals of the solves get this share of tol, and truncation gets the rest.
_LEFT_OUT = 0.01  # The directions that are not solved for at all may add this share of tol.
_LOOSEST = 0.5  # No direction gets a larger tol than this, since the empty factor would meet a tol of 1.
_ERROR_SHARE = 0.4  # The errors of the solves get this share of tol, and truncation gets the rest.


def solve_standard_form(request: Request, method: Method) -> Answer:
    """Run `method` on the standard form, and return its answer in the equation's variables. Collective."""
    answer = method(request) if request.equation.columns == 1 else superpose(method, request)
    answer.factor = request.operator.to_caller(answer.factor).T
    if request.right is not None and answer.right_factor is not None:
        answer.right_factor = request.right.standard_form().operator.to_caller(answer.right_factor).T
    if (residual := answer.residual) is not None:
        answer.missed = max(residual.weighted, answer.relative_error or 0) > request.tol
        # Without E this is the equation as given, so the solver's check stands if it is far from rounding.
        stands = answer.shortfall <= request.tol and residual.rounding < residual.weighted
        answer.residual = residual if stands and request.equation.E is None else None
    return answer


def superpose(solve: Method, request: Request) -> Answer:
    """Run `solve`, a method for one column, on each direction of the request's B, and join the factors.

    Residuals add up, and so do errors, so each direction gets an equal share of both. A direction that the
    residual does not need can still carry most of X, if it lies on slow modes. Collective.
    """
    operator, loads = request.equation.standard_form()
    sizes, mixing = collective(_singular)(operator.workspace(0).triangular_factor(list(loads)))
    weights = (sizes / sizes[0]) ** 2 / math.hypot(*(sizes / sizes[0]) ** 2)
    negligible, tails = max(_LEFT_OUT * request.tol, EPSILON), np.cumsum(weights[::-1])
    for_residual = max(int(np.sum(tails > negligible)), 1)
    for_error = max(int(np.sum(tails > SLOWEST * negligible)), 1)
    total, refusals = _Sum(operator.workspace(0)), list[BudgetError]()
    for index, weight in enumerate(weights[:for_error]):
        to_come = for_residual - index
        if to_come < 1 and not total.norm:  # This method does not estimate the error of X.
            break
        if request.matvecs_left < 1:
            total.leave_out(weight, "max_matvecs")
            continue
        share = max(request.matvecs_left // max(to_come, 1), 1)
        # The error must not take the products that later directions need for their residuals.
        error_matvecs = share // 2 if to_come > 1 else share
        error_tol = _ERROR_SHARE * request.tol / for_error
        part = dataclasses.replace(
            request,
            direction=Direction(mixing[:, index] @ loads, error_tol, total.norm, error_matvecs),
            tol=min(_SHARE * request.tol / for_residual / weight, _LOOSEST),
            max_matvecs=share,
            callback=lambda check, weight=weight: request.record(weight * check.estimate),  # type: ignore[misc]
            history=[],
        )
        try:
            total.add(solve(part), weight, optional=to_come < 1)
        except BudgetError as refusal:
            total.leave_out(weight, "maxmem")
            if to_come > 0:
                refusals.append(refusal.with_traceback(None))  # A later direction may need still more.
        except Singular:
            if to_come > 0:
                raise
            total.leave_out(math.inf, SINGULAR)
    if refusals:
        raise max(refusals, key=lambda refusal: refusal.enough)
    return total.answer(request)


class _Sum:
    """Holds the factors of the directions side by side, and what is known of their sum. Collective."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._slots = workspace, list[int]()
        self._merged, self._notes = Answer(np.zeros(0)), dict[type | str, str]()
        self.norm = 0.0  # This is a lower bound on ‖X‖_F, if the method estimates its error.
        self._errors = np.zeros(2)  # These are the error's norm ‖Δ‖_F, and what rounding can add to it.
        self._gain = 0.0  # This is the largest ‖X‖_F per weight among the directions.

    def add(self, part: Answer, weight: float, optional: bool) -> None:
        """Add one direction's answer. It is `optional` if the residual meets tol without it."""
        merged, workspace = self._merged, self._workspace
        workspace.reserve(len(part.factor))
        slots = workspace.take(len(part.factor))
        for slot, column in zip(slots, part.factor, strict=True):
            workspace[slot][:] = column
        if part.relative_error is not None and slots:
            own = math.hypot(*workspace.inner(slots, slots).ravel())
            self.norm, self._gain = math.hypot(self.norm, own), max(self._gain, own / weight)
        # A factor that was not graded may spoil a residual that is met without it.
        if optional and part.residual is None:
            workspace.release(slots)
            self.leave_out(weight, "max_matvecs")
            return
        self._slots += slots
        self._errors += self.norm * np.array([part.relative_error or 0, part.error_noise])
        merged.noise += weight * part.noise
        merged.capped |= part.capped
        merged.k = max(merged.k or 0, part.k or 0) or None
        if part.error_limit != "rounding":
            merged.error_limit = part.error_limit
        for note in part.notes:
            # One note of each kind is enough. A plain string is a kind of its own.
            self._notes.setdefault(note if type(note) is str else type(note), note)

    def leave_out(self, weight: float, limit: str) -> None:
        """Count a direction that `limit` kept from being solved for, as an error by its weight."""
        self._errors[0] += self._gain * weight
        self._merged.capped |= limit == "max_matvecs"
        self._merged.error_limit = limit

    def answer(self, request: Request) -> Answer:
        """Order the joined columns by singular value, grade them, and keep the fewest that meet tol."""
        merged, workspace, slots, errors = self._merged, self._workspace, sorted(self._slots), None
        operator, loads = request.equation.standard_form()
        if slots:
            triangle = workspace.triangular_factor([workspace[slot] for slot in slots])
            values, rotation = collective(_singular)(triangle)
            workspace.combine(slots, rotation, slots)
        if slots and self.norm:
            error, merged.error_noise = self._errors / math.hypot(*values**2)
            errors = min(error, FAR_OFF) + dropped_shares(values[: operator.size] ** 2)
            errors = np.hypot(errors, min(merged.error_noise, NEGLIGIBLE_ERROR * request.tol))
        side = Side(operator, workspace.extract(slots[: operator.size]), loads)
        candidate = StandardFactor(side, side, noise=merged.noise)
        rank, residual, merged.relative_error = grade(candidate, request.tol, errors)
        assert residual is not None
        merged.factor = truncated(side.factor, rank)
        # The residual is handed on only if its rounding is known.
        merged.residual = residual if merged.noise else None
        merged.notes = [note for note in self._notes.values() if not isinstance(note, MissNote)]
        if len(merged.notes) < len(self._notes) and residual.weighted > request.tol:
            merged.notes.append(miss_note(residual.weighted, merged.noise))
        return merged


def _singular(triangle: Floats) -> tuple[Floats, Floats]:
    """Return the singular values, and the right singular vectors as columns."""
    _, values, vt = svd(triangle, lapack_driver="gesvd")
    return values, vt.T
