"""Grades a solver's answer for the caller: its recomputed residual, its status, and the notes on both."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lyapbench.arrays import EPSILON
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.grader import PencilFactor, grade
from lyapbench.grading.noise import NEGLIGIBLE_ERROR
from lyapbench.grading.residual import Residual
from lyapbench.grading.rounding_error import measured_error, projected
from lyapbench.machine.ranks import collective_over
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.base import Operator
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.solvers.notes import FloorNote, MissNote, floor_note
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.solver import SPARE_VECTORS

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
    unweighted_residual: float
    notes: list[str]


def final_grade(request: Request, answer: Answer, *, independently: bool = False) -> FinalGrade:
    """Return the residuals, the status and the notes of a solver's `answer` to `request`. Collective.

    With `independently`, as in a benchmark, the residual is recomputed even if the solver has done so.
    Grading may rotate the columns of the answer's factor, which leaves ZZᵀ as it is.
    """
    notes = [*request.equation.notes, *filter(None, [answer.choice]), *answer.notes]
    residual = graded(
        request, replace(answer, residual=None) if independently else answer, independently
    ).residual
    assert residual is not None
    if not np.isfinite(residual.weighted):
        raise ArithmeticError("the factor's residual overflows")
    if not independently:
        measure_rounding(request, answer)
    status = status_of(residual.weighted + residual.rounding, request.tol, answer.capped)
    if status == "converged":
        notes = [note for note in notes if not isinstance(note, MissNote)] + error_notes(request, answer)
    elif residual.weighted <= request.tol:
        notes.append(
            f"the residual cannot be shown to meet tol: it may itself be off by {residual.rounding:.1e}"
        )
    elif not answer.capped and not any(isinstance(note, FloorNote) for note in notes):
        notes += _rounding_notes(residual)
    return FinalGrade(status, residual.weighted, residual.unweighted, [str(note) for note in notes])


def status_of(residual: float, tol: float, capped: bool) -> str:
    """Return the status for this `residual`. `capped` says that max_matvecs ended the run."""
    if residual <= tol:
        return "converged"
    return "max-matvecs" if capped else "tol-missed"


def measure_rounding(request: Request, answer: Answer) -> None:
    """Add rounding's part to the answer's error, if it may matter. No product is counted. Collective."""
    noise, answer.error_noise = answer.error_noise, 0.0
    if answer.relative_error is None or noise <= NEGLIGIBLE_ERROR * request.tol or not len(answer.factor):
        return
    sides, unmeasured = [], _LEAST_ERROR
    with np.errstate(all="ignore"), blas_threads(1), collective_over(request.equation.ranks):
        for equation, factor in (request.equation, answer.factor), (request.right, answer.right_factor):
            if equation is not None and factor is not None:
                equation.drop_standard_form()
                sides.append(projected(_form(equation, request.maxmem, len(factor)), factor))
                if isinstance(equation.A, Operator):  # A function cannot multiply in a higher precision.
                    unmeasured += _TYPICAL_NOISE * noise
        measured = measured_error(sides[0], sides[-1])
    answer.relative_error = math.hypot(answer.relative_error, measured, unmeasured)


def error_notes(request: Request, answer: Answer) -> list[str]:
    """Return a note if the error of X may be above tol, for an answer whose residual meets it."""
    if answer.relative_error is None:
        return []
    if answer.relative_error <= request.tol:
        return ["max_matvecs ended the run before the error of X was shown to meet tol"] * answer.capped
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
    """Return the answer, with its residual computed if it had none. No product is counted. Collective."""
    if answer.residual is not None:
        return answer
    equation = request.equation
    with equation.ranks.together():
        if not all(np.isfinite(column).all() for column in answer.factor):
            raise ArithmeticError("the factor holds NaN or Inf")
    equation.drop_standard_form()
    with np.errstate(all="ignore"), blas_threads(1), collective_over(equation.ranks):
        form = _form(equation, request.maxmem, len(answer.factor), independently)
        given = np.ascontiguousarray(answer.factor)
        answer.factor = form.pencil.adopted(given)
        is_copy = answer.factor is not given
        del given
        candidate = PencilFactor(form, answer.factor)
        answer.residual = grade(candidate, request.tol, shorten=False).residual
        answer.factor = form.pencil.to_given(candidate.factor) if is_copy else candidate.factor
    return answer


def _form(equation: Equation, maxmem: int, rank: int, independently: bool = False) -> PencilForm:
    """Return the fastest form that keeps to maxmem. A benchmark's grader is not measured, so it need not."""
    if independently:
        return PencilForm(equation, in_place=not equation.is_stored)
    room = maxmem + SPARE_VECTORS - rank * (1 if equation.E is None else 2)
    if equation.is_stored and (equation.has_full_mass or room >= _COMPILED_GRADER + rank):
        return PencilForm(equation)  # The Cholesky factor of a full E has taken more memory than this.
    return PencilForm(equation, in_place=True, batch=min(max(room // _GRADER_BLOCKS, 1), BLOCK))
