"""What the solvers of shifted systems share: check the factor, and try again after a miss."""

from collections.abc import Callable
from dataclasses import replace

from lyapbench.arrays import EPSILON, Floats
from lyapbench.errors import InputError
from lyapbench.grading.grader import PencilFactor, grade
from lyapbench.machine.stages import report_stage
from lyapbench.shifted.systems import ShiftedSystems
from lyapbench.solvers.request import Answer, Request

_MOST_REPAIRS = 3
_TIGHTEST_STEP = 0.02  # Besides halving the target, a repair multiplies it by no less than this.
_LEAST_GAIN = 1.5  # A repair that lowers the residual by less than this factor is the last.


def checked_answer(
    request: Request, candidate: PencilFactor, capped: bool, errors: Floats | None = None
) -> Answer:
    """Grade `candidate`, and return the answer of smallest rank that meets tol. Collective.

    `errors` has the error of X for each rank. If the run was `capped`, or no products are left for the
    check, the answer has no residual.
    """
    report_stage(f"checking a factor of {len(candidate.factor)} columns")
    rank, residual, error = grade(
        candidate, request.tol, errors, products=-1 if capped else request.matvecs_left
    )
    if residual is not None and error is not None:
        error = min(max(error, residual.error_in_span), 1.0)
    factor = candidate.form.pencil.moved_to_given(candidate.factor[:rank])
    return Answer(factor, capped=residual is None, residual=residual, relative_error=error)


def repaired(request: Request, systems: ShiftedSystems, attempt: Callable[[float], Answer]) -> Answer:
    """Call `attempt` with ever tighter targets until it meets tol or gains little. Collective."""
    tol, target, notes = request.tol, request.tol, []

    def misses(answer: Answer) -> tuple[float, float]:
        """Return the residual and the error of X, each raised to tol. The residual counts first."""
        return max(answer.shortfall, tol), max(answer.relative_error or 0, tol)

    best = attempt(target)
    for _ in range(_MOST_REPAIRS):
        missed = misses(best)
        if best.residual is None or best.capped or max(missed) <= tol or target <= EPSILON:
            break
        which = 0 if missed[0] > tol else 1
        was = (f"residual was {best.residual.weighted:.1e}", f"error of X was {missed[1]:.1e}")[which]
        notes.append(f"took another pass: the {was}")
        target *= max(tol / missed[0], _TIGHTEST_STEP) / 2
        try:
            later = attempt(target)
        except InputError:
            if which == 0:
                raise
            break  # Only the error of X led to this attempt, and the residual stands.
        best = later if misses(later) < missed else replace(best, capped=later.capped)
        if misses(best)[which] > max(missed[which] / _LEAST_GAIN, tol):
            break
    return replace(best, inner=systems.inner, solves=systems.solves, notes=systems.notes + notes + best.notes)
