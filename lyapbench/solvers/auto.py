"""Picks Lanczos with compression or ADI, from the equation and from how the first steps go."""

from dataclasses import replace
from functools import partial

from lyapbench.errors import InputError
from lyapbench.solvers.adi.adi import adi
from lyapbench.solvers.forecast import Forecast
from lyapbench.solvers.lanczos.adaptive import adaptive
from lyapbench.solvers.lanczos.stopping import GaveUp
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.standard_form import solve_standard_form
from lyapbench.solvers.verdict import graded

_SMALL = 2000  # unknowns, up to which the other engine gets a try after a miss


def auto(request: Request) -> Answer:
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
    is_free = request.inner == "auto" and request.preconditioner is None and request.equation.is_stored
    return _second_opinion(request, answer) if is_free and request.equation.size <= _SMALL else answer


def _reason_for_adi(request: Request) -> str | None:
    """What settles the choice without a look at A."""
    if request.preconditioner is not None:
        return "a preconditioner was given"
    if request.inner != "auto":
        return f"inner is {request.inner}"
    if request.equation.has_full_mass:
        return "E is not diagonal, and Lanczos would have to factorise it"
    return None


def _named(answer: Answer, method: str, reason: str) -> Answer:
    return replace(answer, method=method, notes=[f"auto picked {method}: {reason}", *answer.notes])


def _second_opinion(request: Request, first: Answer) -> Answer:
    """Near what rounding allows, either engine may reach a tol that the other misses."""
    if first.capped or request.matvecs_left < request.matvecs:
        return first
    if (
        not (first.missed or request.equation.size <= _SMALL)
        or graded(request, first).shortfall <= request.tol
    ):
        return first
    assert first.residual is not None
    reason = f"{first.method} stopped at a residual of {first.residual.weighted:.1e}"
    try:
        if first.method == "adaptive":
            second = _named(adi(request), "adi", reason)
        else:
            second = _named(solve_standard_form(request, adaptive), "adaptive", reason)
    except InputError:  # the first engine took the equation, so this is the second one's limit
        return first
    return min(first, graded(request, second), key=lambda answer: answer.shortfall)
