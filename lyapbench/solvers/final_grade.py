"""Grades a solver's answer for the caller: its recomputed residual, its status, and the notes on both."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.error import measured_error, projected
from lyapbench.grading.grader import PencilFactor, grade
from lyapbench.grading.rank import NEGLIGIBLE_ERROR
from lyapbench.grading.residual import Residual
from lyapbench.grading.residual_by_qr import ImagedFactor
from lyapbench.machine.ranks import collective_over
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.base import Operator
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.solvers.notes import FloorNote, MissNote, floor_note
from lyapbench.solvers.request import SPARE_VECTORS, Answer, Request

_GRADER_BLOCKS = 10  # The grader holds this many blocks at a time, temporaries included.
_COMPILED_GRADER = 56  # The tuned grader's blocks and its copy of a mesh's matrices take this many vectors.
_MASS_ROUNDING = 100 * EPSILON  # E's rounding can add this times its scaled condition number to a residual.
_ILL_CONDITIONED = 1e6  # E is blamed for a miss only if its scaled condition number is above this.
_TYPICAL_NOISE = 0.1  # Rounding typically changes X by this share of the most that it can.
_LEAST_ERROR = 8 * EPSILON  # The rounding of Z's entries alone causes this relative error in X.


@dataclass(frozen=True)
class FinalGrade:
    """What the caller is told of a factor. `notes` joins those of the equation, the solver and the grader."""

    status: str
    residual: float
    unweighted_residual: float | None  # This is None if it has a cost, and the request did not ask for it.
    notes: list[str]


def final_grade(
    request: Request, answer: Answer, *, independently: bool = False, true_error: float | None = None
) -> FinalGrade:
    """Return the residuals, the status and the notes of a solver's `answer` to `request`. Collective.

    This is the one place that decides a status. With `independently`, as in a benchmark, the residual is
    recomputed even if the solver has done so. A `true_error`, from a reference solution, then overrules the
    solver's estimate. Grading may rotate the columns of the answer's factor, which leaves ZZᵀ as it is.
    """
    equation, tol = request.equation, request.tol
    if independently:  # On a copy, since the grader may drop columns and the solver's rank is recorded.
        answer = replace(answer, residual=None)
        if equation.row_scales is not None:
            answer.residual = _by_images(request, answer)
    residual = graded(request, answer, independently).residual
    assert residual is not None
    if not np.isfinite(residual.weighted):
        raise ArithmeticError("the factor's residual overflows")
    if true_error is not None and answer.relative_error is not None:
        answer.relative_error = true_error
    status = "converged" if answer.meets(tol) else "max-matvecs" if answer.capped else "tol-missed"
    notes = [*equation.notes, *filter(None, [answer.choice]), *answer.notes]
    if answer.shortfall <= tol:
        notes = [note for note in notes if not isinstance(note, MissNote)] + _error_notes(answer, tol)
    elif residual.weighted <= tol:
        notes.append(
            f"the residual cannot be shown to meet tol: it may itself be off by {residual.rounding:.1e}"
        )
    elif not answer.capped and not any(isinstance(note, FloorNote) for note in notes):
        notes += _rounding_notes(residual)
    return FinalGrade(status, residual.weighted, residual.unweighted, [str(note) for note in notes])


def measure_rounding(request: Request, answer: Answer) -> None:
    """Add rounding's part to the answer's error, if it may matter. No product is counted. Collective."""
    noise, answer.error_noise = answer.error_noise, 0.0
    if answer.relative_error is None or noise <= NEGLIGIBLE_ERROR * request.tol or not len(answer.factor):
        return
    sides, unmeasured = [], _LEAST_ERROR
    with _grading(request):
        for equation, factor in _sides(request, answer):
            sides.append(projected(_form(equation, request.maxmem, len(factor)), factor))
            if isinstance(equation.A, Operator):  # A function cannot multiply in a higher precision.
                unmeasured += _TYPICAL_NOISE * noise
        measured = measured_error(sides[0], sides[-1])
    answer.relative_error = math.hypot(answer.relative_error, measured, unmeasured)


def _error_notes(answer: Answer, tol: float) -> list[str]:
    """Return why an answer whose residual meets tol has not converged, if it has not."""
    if answer.meets(tol):
        return []
    if (answer.relative_error or 0) <= tol:
        return ["max_matvecs ended the run before the error of X was shown to meet tol"]
    limit = "max_matvecs" if answer.capped else answer.error_limit
    return [f"{limit} keeps the error of X above tol: it is about {answer.relative_error:.1e}"]


def _rounding_notes(residual: Residual) -> list[str]:
    """Return a note if rounding can explain why this residual misses tol."""
    if residual.mass_condition > max(_ILL_CONDITIONED, residual.weighted / _MASS_ROUNDING):
        return [
            f"E has a scaled condition number near {residual.mass_condition:.0e}, so the rounding of its "
            "products and factors limits the residual"
        ]
    return [floor_note(residual.weighted)] if residual.weighted < residual.floor else []


def graded(request: Request, answer: Answer, independently: bool = False) -> Answer:
    """Return the answer, with its residual and the whole of its error. No product is counted. Collective."""
    if answer.residual is None:
        require_finite(request, answer)
        is_symmetric = request.right is None
        answer.residual = (
            _in_pencil(request, answer, independently) if is_symmetric else _by_images(request, answer)
        )
    measure_rounding(request, answer)
    return answer


def require_finite(request: Request, answer: Answer) -> None:
    """Raise ArithmeticError if the factor holds NaN or Inf. Collective."""
    with request.equation.ranks.together():
        if not all(np.isfinite(column).all() for column in answer.factor):
            raise ArithmeticError("the factor holds NaN or Inf")


def _in_pencil(request: Request, answer: Answer, independently: bool) -> Residual | None:
    with _grading(request):
        form = _form(request.equation, request.maxmem, len(answer.factor), independently)
        given = np.ascontiguousarray(answer.factor)
        answer.factor = form.pencil.adopted(given)
        is_copy = answer.factor is not given
        del given
        candidate = PencilFactor(form, answer.factor, unweighted=independently or request.unweighted)
        residual = grade(candidate, request.tol, shorten=False).residual
        answer.factor = form.pencil.to_given(candidate.factor) if is_copy else candidate.factor
    return residual


def _by_images(request: Request, answer: Answer) -> Residual | None:
    with _grading(request):
        sides = [(equation, np.ascontiguousarray(factor)) for equation, factor in _sides(request, answer)]
        return grade(ImagedFactor(*sides), request.tol, shorten=False).residual


def _sides(request: Request, answer: Answer) -> list[tuple[Equation, Floats]]:
    """Return the equation with its factor, and also the right side if it is a Sylvester equation."""
    pairs = (request.equation, answer.factor), (request.right, answer.right_factor)
    return [(equation, factor) for equation, factor in pairs if equation is not None and factor is not None]


@contextmanager
def _grading(request: Request) -> Iterator[None]:
    """Free the solver's standard forms, and run the block as a solver is run."""
    for equation in filter(None, (request.equation, request.right)):
        equation.drop_standard_form()
    with np.errstate(all="ignore"), blas_threads(1), collective_over(request.equation.ranks):
        yield


def _form(equation: Equation, maxmem: int, rank: int, independently: bool = False) -> PencilForm:
    """Return the fastest form that keeps to maxmem. A benchmark's grader is not measured, so it need not."""
    if independently:
        return PencilForm(equation, in_place=not equation.is_stored)
    room = maxmem + SPARE_VECTORS - rank * (1 if equation.E is None else 2)
    if equation.is_stored and (equation.has_full_mass or room >= _COMPILED_GRADER + rank):
        return PencilForm(equation)  # The Cholesky factor of a full E has taken more memory than this.
    return PencilForm(equation, in_place=True, batch=min(max(room // _GRADER_BLOCKS, 1), BLOCK))
