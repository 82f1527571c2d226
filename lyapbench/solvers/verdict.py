"""The verdict on an answer, from its recomputed residual."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lyapbench.arrays import EPSILON
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.grader import PencilFactor, grade
from lyapbench.grading.noise import FLOOR, NEGLIGIBLE_ERROR, STALL, floor_note
from lyapbench.grading.residual import Residual
from lyapbench.grading.rounding_error import measured_error, projected
from lyapbench.machine.ranks import collective_over
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.base import Operator
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.solver import SPARE_VECTORS

_GRADER_BLOCKS = 10  # that the grader holds at a time, temporaries included
_COMPILED_GRADER = 56  # vectors: its blocks, and its copy of a mesh's matrices
_MASS_ROUNDING = 100 * EPSILON  # times E's scaled condition number: what its rounding can add to a residual
_ILL_CONDITIONED = 1e6
_TYPICAL_NOISE = 0.1  # of the most that rounding can do to X
_LEAST_ERROR = 8 * EPSILON  # from the rounding of Z's entries


@dataclass(frozen=True)
class Verdict:
    """`notes` holds the equation's, the solver's and the grader's."""

    status: str
    residual: float
    unweighted_residual: float
    notes: list[str]


def judged(request: Request, answer: Answer, *, independently: bool = False) -> Verdict:
    """With `independently`, as in a benchmark, a solver's word on its residual is not taken. Collective.

    Grading may turn the columns of the answer's factor, which leaves ZZᵀ as it is.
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
        notes = [note for note in notes if not note.startswith((FLOOR, STALL))] + error_notes(request, answer)
    elif residual.weighted <= request.tol:
        notes.append(
            f"the residual cannot be shown to meet tol: it may itself be off by {residual.rounding:.1e}"
        )
    elif not answer.capped and not any(note.startswith(FLOOR) for note in notes):
        notes += _rounding_notes(residual)
    return Verdict(status, residual.weighted, residual.unweighted, notes)


def status_of(residual: float, tol: float, capped: bool) -> str:
    if residual <= tol:
        return "converged"
    return "max-matvecs" if capped else "tol-missed"


def measure_rounding(request: Request, answer: Answer) -> None:
    """Add rounding's part to the answer's error, where it may matter. Uncounted and collective."""
    noise, answer.error_noise = answer.error_noise, 0.0
    if answer.relative_error is None or noise <= NEGLIGIBLE_ERROR * request.tol or not len(answer.factor):
        return
    sides, unmeasured = [], _LEAST_ERROR
    with np.errstate(all="ignore"), blas_threads(1), collective_over(request.equation.ranks):
        for equation, factor in (request.equation, answer.factor), (request.right, answer.right_factor):
            if equation is not None and factor is not None:
                equation.drop_standard_form()
                sides.append(projected(_form(equation, request.maxmem, len(factor)), factor))
                if isinstance(equation.A, Operator):  # a function has no more bits to give
                    unmeasured += _TYPICAL_NOISE * noise
        measured = measured_error(sides[0], sides[-1])
    answer.relative_error = math.hypot(answer.relative_error, measured, unmeasured)


def error_notes(request: Request, answer: Answer) -> list[str]:
    """For an answer whose residual meets tol."""
    if answer.relative_error is None:
        return []
    if answer.relative_error <= request.tol:
        return ["max_matvecs ended the run before the error of X was shown to meet tol"] * answer.capped
    limit = "max_matvecs" if answer.capped else answer.error_limit
    return [f"{limit} keeps the error of X above tol: it is about {answer.relative_error:.1e}"]


def _rounding_notes(residual: Residual) -> list[str]:
    """For a miss that rounding can explain."""
    if residual.mass_condition > max(_ILL_CONDITIONED, residual.weighted / _MASS_ROUNDING):
        return [
            f"E has a scaled condition number near {residual.mass_condition:.0e}, so the rounding of its "
            "products and factors limits the residual"
        ]
    return [floor_note(residual.weighted)] if residual.weighted < residual.floor else []


def graded(request: Request, answer: Answer, independently: bool = False) -> Answer:
    """The same answer, given its residual if it had none. The products are not counted. Collective."""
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
    """The fastest that keeps to maxmem. A benchmark does not measure its grader."""
    if independently:
        return PencilForm(equation, in_place=not equation.is_stored)
    room = maxmem + SPARE_VECTORS - rank * (1 if equation.E is None else 2)
    if equation.is_stored and (equation.has_full_mass or room >= _COMPILED_GRADER + rank):
        return PencilForm(equation)  # with a full E, its Cholesky factor took more
    return PencilForm(equation, in_place=True, batch=min(max(room // _GRADER_BLOCKS, 1), BLOCK))
