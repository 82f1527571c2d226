"""What the solvers of shifted systems share: check the factor, and try again after a miss."""

from collections.abc import Callable
from dataclasses import replace

from lyapbench.arrays import EPSILON, Floats
from lyapbench.grading.grader import PencilFactor, grade
from lyapbench.shifted.systems import ShiftedSystems
from lyapbench.solvers.request import Answer, Request

_MOST_REPAIRS = 3
_TIGHTEST_STEP = 0.02  # by which a repair lowers the goal, beyond halving it
_LEAST_GAIN = 1.5  # a repair that lowers the residual by less is the last


def checked_answer(
    request: Request, candidate: PencilFactor, capped: bool, errors: Floats | None = None
) -> Answer:
    """The answer of smallest rank, without a residual if the cap leaves no products for one. Collective."""
    rank, residual, error = grade(
        candidate, request.tol, errors, products=-1 if capped else request.matvecs_left
    )
    factor = candidate.form.pencil.moved_to_given(candidate.factor[:rank])
    return Answer(factor, capped=residual is None, residual=residual, relative_error=error)


def repaired(request: Request, systems: ShiftedSystems, attempt: Callable[[float], Answer]) -> Answer:
    """The best of attempts at ever tighter goals, until one meets tol or gains little. Collective."""
    goal, notes = request.tol, []
    best = attempt(goal)
    for repairs_left in range(_MOST_REPAIRS, -1, -1):
        if best.capped or (missed := best.shortfall) <= request.tol:
            break
        assert best.residual is not None
        if not repairs_left or goal <= EPSILON:
            break
        notes.append(f"took another pass: the residual was {best.residual.weighted:.1e}")
        goal *= max(request.tol / missed, _TIGHTEST_STEP) / 2
        later = attempt(goal)
        best = later if later.shortfall < missed else replace(best, capped=later.capped)
        if best.shortfall > max(missed / _LEAST_GAIN, request.tol):
            break
    return replace(best, inner=systems.inner, solves=systems.solves, notes=systems.notes + notes + best.notes)
