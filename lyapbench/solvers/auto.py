"""Picks Lanczos with compression, ADI or a dense method, from the equation and from the first steps."""

from dataclasses import replace
from functools import partial

from lyapbench.errors import InputError
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.solvers.adi.adi import adi
from lyapbench.solvers.dense import dense, suits_dense
from lyapbench.solvers.final_grade import graded
from lyapbench.solvers.forecast import Forecast
from lyapbench.solvers.lanczos.adaptive import adaptive
from lyapbench.solvers.lanczos.stopping import GaveUp
from lyapbench.solvers.lanczos.superposition import solve_standard_form
from lyapbench.solvers.repair import what_missed
from lyapbench.solvers.request import Answer, Request

_SMALL = 2000  # Up to this many unknowns, the other solver gets a try after any miss.
# That second try may take this many times the products of the first, and this many more. One that needs
# still more is stuck at the floor that rounding sets, as the first was.
_SECOND_TRY, _LEAST_SECOND_TRY = 4, 5000


def auto(request: Request) -> Answer:
    """Solve by the method that is likely to be the fastest, and name it in the answer. Collective."""
    is_free = request.inner == "auto" and request.preconditioner is None and request.equation.is_stored
    if is_free and suits_dense(request.equation):
        found = dense(request)
        if found and found.meets(request.tol):
            return _named(found, "dense", "B has so many columns that X has nearly full rank")
        del found
    reason = _reason_for_adi(request)
    if reason is None:
        forecast = Forecast(request)
        if (condition := forecast.clearly_too_slow()) is not None:
            reason = f"the condition number is above {condition:.0e}, which is slow for Lanczos"
    if reason is None:
        try:
            answer = solve_standard_form(request, partial(adaptive, give_up=forecast.is_too_slow))
        except GaveUp as stop:
            reason = f"after {stop.steps} Lanczos steps, adaptive looked slower"
        else:
            answer = _named(answer, "adaptive", "E needs no factorisation, and Lanczos converges fast enough")
            return _second_opinion(request, answer) if request.equation.is_stored else answer
    request.equation.drop_standard_form()
    answer = _named(adi(request), "adi", reason)
    return _second_opinion(request, answer) if is_free and request.equation.size <= _SMALL else answer


def _reason_for_adi(request: Request) -> str | None:
    """Return why `adi` is picked at once, without a look at the spectrum of A, or None."""
    if request.preconditioner is not None:
        return "a preconditioner was given"
    if request.inner != "auto":
        return f"inner is {request.inner}"
    if request.equation.has_full_mass:
        return "E is not diagonal, and Lanczos would have to factorise it"
    if request.equation.is_stored and request.equation.columns > BLOCK:
        return "B has many columns, which Lanczos would take one by one"
    return None


def _named(answer: Answer, method: str, reason: str) -> Answer:
    return replace(answer, method=method, choice=f"auto picked {method}: {reason}")


def _second_opinion(request: Request, first: Answer) -> Answer:
    """Return the better of this answer and the other solver's.

    Near the floor that rounding sets, only one of the two may reach tol.
    """
    if first.capped or request.matvecs_left < request.matvecs:
        return first
    if not (first.missed or request.equation.size <= _SMALL):
        return first
    if graded(request, first).meets(request.tol):
        return first
    reason = f"{first.method} stopped when {what_missed(first, request.tol)}"
    allowed = _SECOND_TRY * request.matvecs + _LEAST_SECOND_TRY
    limited = request.with_(max_matvecs=min(request.max_matvecs, request.matvecs + allowed))
    try:
        if first.method == "adaptive":
            second = _named(adi(limited), "adi", reason)
        else:
            second = _named(solve_standard_form(limited, adaptive), "adaptive", reason)
    except InputError:  # The first solver took the equation, so this is only the second one's limit.
        return first
    if second.capped:  # The cap is this try's own, and no reason to advise a larger max_matvecs.
        return first
    return min(first, graded(request, second), key=lambda answer: answer.misses(request.tol))
