"""From a factor in the pencil's order to the answer of smallest rank whose true residual meets tol."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.orthogonal import orthogonalised
from lyapbench.grading.residual import Residuals
from lyapbench.shifted.systems import ShiftedSystems
from lyapbench.solvers.lanczos.truncation import smallest_rank, with_grader_margin
from lyapbench.solvers.request import Answer, Request

_NEAR_THE_BEST = 1.01
_MOST_REPAIRS = 3
_TIGHTEST_STEP = 0.02  # by which a repair lowers the goal, beyond halving it
_LEAST_GAIN = 1.5  # a repair that lowers the residual by less is the last


def checked_answer(
    request: Request, form: PencilForm, factor: Floats, negligible: float, capped: bool
) -> Answer:
    """The factor is overwritten. Collective.

    A part of ZZᵀ with a norm below `negligible` is dropped unseen. Where the cap leaves no products for the
    check, the answer has no residual.
    """
    factor, gram = orthogonalised(form, factor, negligible)
    target = with_grader_margin(request.tol)
    rank, residual = len(factor), None
    for careful in False, True:
        if capped or request.matvecs_left < 2 * len(factor):
            return Answer(form.pencil.moved_to_given(factor), capped=True)
        request.equation.count(2 * len(factor))
        residuals = Residuals(form, factor, gram, careful)
        bounds = residuals.weighted + residuals.rounding
        rank = smallest_rank(bounds, target, _NEAR_THE_BEST if bounds.min() > target else 1.0)
        if not residuals.needs_care(rank, target):
            residual = residuals.at(rank, request.tol)
        del residuals
        if residual is not None:
            break
    return Answer(form.pencil.moved_to_given(factor[:rank]), residual=residual)


def shortfall(answer: Answer) -> float:
    """The most that its residual can be, and infinity if that is not known."""
    return np.inf if answer.residual is None else answer.residual.weighted + answer.residual.rounding


def repaired(request: Request, systems: ShiftedSystems, attempt: Callable[[float], Answer]) -> Answer:
    """The best of attempts at ever tighter goals, until one meets tol or gains little. Collective."""
    goal, notes = request.tol, []
    best = attempt(goal)
    for repairs_left in range(_MOST_REPAIRS, -1, -1):
        if best.capped or (missed := shortfall(best)) <= request.tol:
            break
        assert best.residual is not None
        if not repairs_left or goal <= EPSILON:
            break
        notes.append(f"took another pass: the residual was {best.residual.weighted:.1e}")
        goal *= max(request.tol / missed, _TIGHTEST_STEP) / 2
        later = attempt(goal)
        best = later if shortfall(later) < missed else replace(best, capped=later.capped)
        if shortfall(best) > max(missed / _LEAST_GAIN, request.tol):
            break
    return replace(best, inner=systems.inner, solves=systems.solves, notes=systems.notes + notes + best.notes)
