"""A solver's own check of its factor, and the one loop that tries again after a miss."""

from collections.abc import Callable
from dataclasses import replace

from lyapbench.arrays import EPSILON, Floats
from lyapbench.errors import InputError
from lyapbench.grading.grader import PencilFactor, grade
from lyapbench.machine.stages import report_stage
from lyapbench.shifted.systems import ShiftedSystems
from lyapbench.solvers.notes import RepairNote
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


def repaired(request: Request, first: Answer, again: Callable[[float, Answer], Answer | None]) -> Answer:
    """Return the best of `first` and further passes, with ever tighter targets. Collective.

    `again(target, best)` makes a pass, or returns None if none can help. If it needs the room of the best
    factor so far, it takes that answer's factor and residual away. The passes end when tol is met, or when
    one gains little.
    """
    tol, target, best, notes = request.tol, request.tol, first, []
    for _ in range(_MOST_REPAIRS):
        if best.residual is None or best.capped or best.meets(tol) or target <= EPSILON:
            break
        missed, note = best.misses(tol), RepairNote(f"took another pass: {what_missed(best, tol)}")
        which = 0 if missed[0] > tol else 1
        target *= max(tol / missed[0], _TIGHTEST_STEP) / 2
        try:
            later = again(target, best)
        except InputError:
            if which == 0:
                raise
            break  # Only the error of X led to this pass, and the residual stands.
        if later is None:
            break
        notes.append(note)
        is_better = best.residual is None or later.misses(tol) < missed
        best = later if is_better else replace(best, capped=later.capped)
        if best.misses(tol)[which] > max(missed[which] / _LEAST_GAIN, tol):
            break
    return replace(best, notes=[*notes, *best.notes])


def repaired_with(request: Request, systems: ShiftedSystems, attempt: Callable[[float], Answer]) -> Answer:
    """Do `repaired` for a method that starts afresh with each target, and solves these `systems`."""
    best = repaired(request, attempt(request.tol), lambda target, _: attempt(target))
    return replace(best, inner=systems.inner, solves=systems.solves, notes=systems.notes + best.notes)


def what_missed(answer: Answer, tol: float) -> str:
    """Say which figure of a graded answer is above tol."""
    assert answer.residual is not None
    if answer.shortfall > tol:
        return f"the residual was {answer.residual.weighted:.1e}"
    return f"the error of X was {answer.relative_error:.1e}"
