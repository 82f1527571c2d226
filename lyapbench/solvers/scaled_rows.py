"""Meets tol in the caller's variables, where the rows of the equation were scaled to make A symmetric.

A solver sees SA, SE and SB, so its norms weigh unknown i by the scale sᵢ. An error on the unknowns with the
least scale counts for more in the caller's norm, by at most the ratio of the scales. The solver therefore
gets a tighter target, and its factor is graded and truncated again in the caller's norms.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import qr, svd

from lyapbench.arrays import Floats, frobenius_norm
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.error import measured_error, projected
from lyapbench.grading.grader import grade
from lyapbench.grading.rank import FULL_PRECISION, dropped_shares
from lyapbench.grading.residual_by_qr import ImagedFactor
from lyapbench.solvers.final_grade import measure_rounding, require_finite
from lyapbench.solvers.notes import MissNote, RepairNote
from lyapbench.solvers.repair import repaired
from lyapbench.solvers.request import Answer, Method, Request

_SHARE = 0.5  # The solver's error may take this share of tol, and truncation gets the rest.
_MAGNIFIED = (
    "the scaling of A's rows magnifies rounding. Give the symmetric matrix as A and the capacities as E, so "
    "that tol weighs each unknown by its capacity"
)


def solve_in_own_variables(request: Request, method: Method, estimates_error: bool) -> Answer:
    """Run `method` on the scaled equation, until its factor meets tol on the equation as it was given.

    A method that `estimates_error` starts with a target that is sure to be enough. The others start at tol.
    """
    scales = request.equation.row_scales
    assert scales is not None

    def attempt(target: float) -> Answer:
        target = max(target, FULL_PRECISION)
        tighter = request.with_(tol=target)
        answer = method(tighter)
        require_finite(tighter, answer)
        measure_rounding(tighter, answer)
        return _regraded(request, answer, scales, target)

    def again(target: float, earlier: Answer) -> Answer | None:
        return None if estimates_error else attempt(target)

    first = _SHARE * request.tol * scales.min() / scales.max() if estimates_error else request.tol
    return repaired(request, attempt(first), again)


def _regraded(request: Request, answer: Answer, scales: Floats, target: float) -> Answer:
    """Return the answer for this `target`, with its residual, error and rank in the caller's norms."""
    equation, factor, errors = request.equation, answer.factor, None
    if len(factor):
        triangle = qr((factor * np.sqrt(equation.E.diagonal() / scales)).T, mode="r")[0][: len(factor)]
        _, lengths, rotation = svd(triangle, full_matrices=False)
        if answer.relative_error is not None:
            error = _error(request, answer, triangle, scales, target)
            errors = np.minimum(error + dropped_shares(lengths**2), 1.0)
        factor = rotation @ factor
    rank, residual, relative_error = grade(
        ImagedFactor((equation, factor)), request.tol, errors, shorten=errors is not None
    )
    answer = replace(answer, factor=factor[:rank].copy(), residual=residual)
    if relative_error is not None:
        answer.relative_error = relative_error
    # These kinds of note give figures in the solver's norm.
    answer.notes = [note for note in answer.notes if not isinstance(note, MissNote | RepairNote)]
    if not answer.meets(request.tol) and not answer.capped and errors is not None:
        answer.notes.append(_MAGNIFIED)
    return answer


def _error(request: Request, answer: Answer, triangle: Floats, scales: Floats, target: float) -> float:
    """Return the relative error of X in the caller's norm, in which the factor has this `triangle` of QR."""
    assert answer.relative_error is not None
    equation, factor = request.equation, answer.factor
    scaled_norm = frobenius_norm(factor * (equation.E.diagonal() / scales.min()) @ factor.T)
    magnification = scaled_norm / frobenius_norm(triangle @ triangle.T)
    if answer.relative_error <= target or answer.capped or answer.error_limit != "rounding":
        return magnification * answer.relative_error
    # What exceeds the target is rounding on the slow modes. They lie in the span, where it can be measured.
    side = projected(PencilForm(equation, in_place=True), factor)
    return math.hypot(magnification * target, measured_error(side, side, triangle))
