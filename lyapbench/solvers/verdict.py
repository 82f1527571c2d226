"""The verdict on an answer, from its recomputed residual."""

from dataclasses import dataclass, replace

import numpy as np

from lyapbench.arrays import EPSILON
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.grader import PencilFactor, grade
from lyapbench.grading.noise import FLOOR, STALL, floor_note
from lyapbench.grading.residual import Residual
from lyapbench.machine.ranks import collective_over
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.solver import SPARE_VECTORS

_GRADER_BLOCKS = 10  # that the grader holds at a time, temporaries included
_COMPILED_GRADER = 56  # vectors: its blocks, and its copy of a mesh's matrices
_MASS_ROUNDING = 100 * EPSILON  # times E's scaled condition number: what its rounding can add to a residual
_ILL_CONDITIONED = 1e6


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
    notes = [*request.equation.notes, *answer.notes]
    residual = graded(
        request, replace(answer, residual=None) if independently else answer, independently
    ).residual
    assert residual is not None
    if not np.isfinite(residual.weighted):
        raise ArithmeticError("the factor's residual overflows")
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


def error_notes(request: Request, answer: Answer) -> list[str]:
    """For an answer whose residual meets tol."""
    if answer.relative_error is None or answer.relative_error <= request.tol:
        return []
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
        form = _form(request, len(answer.factor), independently)
        factor = np.ascontiguousarray(answer.factor)
        answer.factor = factor = form.pencil.from_given(factor) if form.pencil.compiled else factor
        candidate = PencilFactor(form, factor)
        answer.residual = grade(candidate, request.tol, shorten=False).residual
        answer.factor = form.pencil.to_given(candidate.factor) if form.pencil.compiled else candidate.factor
    return answer


def _form(request: Request, rank: int, independently: bool) -> PencilForm:
    """The fastest that keeps to maxmem. A benchmark does not measure its grader."""
    equation = request.equation
    if independently:
        return PencilForm(equation, in_place=not equation.is_stored)
    room = request.maxmem + SPARE_VECTORS - rank * (1 if equation.E is None else 2)
    if equation.is_stored and (equation.has_full_mass or room >= _COMPILED_GRADER + rank):
        return PencilForm(equation)  # with a full E, its Cholesky factor took more
    return PencilForm(equation, in_place=True, batch=min(max(room // _GRADER_BLOCKS, 1), BLOCK))
