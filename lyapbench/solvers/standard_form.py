"""Runs a method of AX + XA = ccᵀ on any equation, and brings its answer back to the equation's variables."""

from lyapbench.solvers.lanczos.superposition import superpose
from lyapbench.solvers.request import Answer, Method, Request


def solve_standard_form(request: Request, method: Method) -> Answer:
    """Run `method` on the standard form, and return its answer in the equation's variables. Collective."""
    answer = method(request) if request.equation.columns == 1 else superpose(method, request)
    answer.factor = request.operator.to_caller(answer.factor).T
    if request.right is not None and answer.right_factor is not None:
        answer.right_factor = request.right.standard_form().operator.to_caller(answer.right_factor).T
    if (residual := answer.residual) is not None:
        answer.missed = max(residual.weighted, answer.relative_error or 0) > request.tol
        # Without E this is the equation as given, so the solver's check stands if it is far from rounding.
        stands = answer.shortfall <= request.tol and residual.rounding < residual.weighted
        answer.residual = residual if stands and request.equation.E is None else None
    return answer
