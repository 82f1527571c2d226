"""Low-rank ADI with inexact solves, on A and E as given (Kürschner and Freitag, arXiv 1809.06903)."""

import math
from dataclasses import replace

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.grading.grader import PencilFactor
from lyapbench.shifted.spectrum import largest_eigenvalue
from lyapbench.shifted.systems import MatvecsSpent, ShiftedSystems
from lyapbench.solvers.adi.progress import Progress
from lyapbench.solvers.repair import checked_answer, repaired
from lyapbench.solvers.request import Answer, Request

_SPARE = 0.1  # of the cap may go to the error of X before the residual is met
_LAST_COMPRESSION = 10  # times the earlier ones: the check follows, and the worst case is far off


def adi(request: Request) -> Answer:
    form = PencilForm(request.equation, maxmem=request.maxmem)
    systems = ShiftedSystems(form, request.inner, request.preconditioner, request.last_matvec)
    systems.spare = _SPARE * request.matvecs_left
    return repaired(request, systems, lambda goal: _attempt(request, form, systems, goal))


def adi_factor(
    request: Request, form: PencilForm, systems: ShiftedSystems, loads: Floats, goal: float
) -> Floats:
    """The factor for other loads, ungraded and in the pencil's order. Raises MatvecsSpent at the cap."""
    run = _start(form, systems, loads, goal)
    _iterate(request, run)
    return PencilFactor(form, run.Z.take(), run.Z.negligible).factor


def _iterate(request: Request, run: Progress) -> None:
    """With exact solves, W − 2AV is the textbook's 2pEV − W. This form also corrects a solve's slow error."""
    W, Z = run.W, run.Z
    while (shift := run.next_shift()) is not None:
        for batch in W.batches:
            V, AV, EV = run.solves.solve(shift, batch)  # (A + pE)V = W
            Z.append(math.sqrt(2 * shift), V, [AV, EV], batch.stop - batch.start)  # Z ← [Z, √(2p)·V]
            W.subtract(batch, V, AV)  # W ← W − 2AV
        run.measure()
        request.report(W.residual)


def _start(form: PencilForm, systems: ShiftedSystems, loads: Floats, goal: float) -> Progress:
    return Progress(form, systems, loads, largest_eigenvalue(form, systems), max(goal, EPSILON))


def _attempt(request: Request, form: PencilForm, systems: ShiftedSystems, goal: float) -> Answer:
    try:
        run = _start(form, systems, form.pencil.from_given(form.equation.B.T), goal)
    except MatvecsSpent:
        return Answer(np.zeros((0, form.equation.rows)), capped=True, relative_error=1.0)
    capped = False
    try:
        _iterate(request, run)
    except MatvecsSpent:
        capped = True
    except InputError:
        if not run.meets_residual:  # else A is singular on a mode that only the error sees
            raise
    systems.release()
    negligible = _LAST_COMPRESSION * run.Z.negligible
    account, k, columns = run.account(negligible), run.shifts.distinct, run.Z.take()
    del run
    factor = PencilFactor(
        form, columns, negligible, careful=account.rounding > request.tol and not form.pencil.compiled
    )
    errors = account.by_rank(np.diag(factor.gram), request.tol)
    answer = checked_answer(request, factor, capped, errors)
    if answer.residual is not None:
        answer.relative_error = min(
            max(float(errors[len(answer.factor)]), answer.residual.error_in_span), 1.0
        )
    return replace(answer, k=k, error_limit="rounding" if account.missing < math.inf else "a singular A")
