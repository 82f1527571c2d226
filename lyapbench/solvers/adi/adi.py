"""Low-rank ADI with inexact solves, on A and E as given (Kürschner and Freitag, arXiv 1809.06903)."""

import math
from dataclasses import replace

import numpy as np

from lyapbench.arrays import EPSILON
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.grading.grader import PencilFactor
from lyapbench.grading.rank import accurate_rank
from lyapbench.machine.stages import report_stage
from lyapbench.shifted.spectrum import largest_eigenvalue
from lyapbench.shifted.systems import MatvecsSpent, ShiftedSystems
from lyapbench.solvers.adi.progress import Progress
from lyapbench.solvers.repair import checked_answer, repaired_with
from lyapbench.solvers.request import Answer, Request

_SPARE = 0.1  # This fraction of max_matvecs may go to the solve for A⁻¹B before the residual is met.
# The last compression may drop ten times more than the others, because its result is checked.
_LAST_COMPRESSION = 10


def adi(request: Request) -> Answer:
    """Solve the request's equation until both the residual and the error of X meet tol. Collective."""
    form = PencilForm(request.equation, maxmem=request.maxmem)
    systems = ShiftedSystems(form, request.inner, request.preconditioner, request.last_matvec)
    systems.spare = _SPARE * request.matvecs_left
    return repaired_with(request, systems, lambda target: _attempt(request, form, systems, target))


def _iterate(request: Request, form: PencilForm, run: Progress) -> None:
    """Take ADI steps until `run` gives no further shift.

    A step solves (A + pE)V = W, appends √(2p)·V to Z, and sets W ← W − 2AV. With exact solves that equals the
    textbook's 2pEV − W. With inexact ones, it keeps a solve's error on the slow modes in W, where later steps
    correct it.
    """
    W, Z = run.W, run.Z
    while (shift := run.next_shift()) is not None:
        weight = math.sqrt(2 * shift)
        for index, (batch, V, AV, EV) in enumerate(run.solves.solved(shift)):
            count = batch.stop - batch.start  # These columns of V solve (A + pE)V = W.
            Z.add_norms(*run.solves.recent[index].add(weight, V, [AV, EV], count))
            form.pencil.unpack(V, Z.new_columns(count), weight)  # Z ← [Z, √(2p)·V]
            W.subtract(batch, V, AV)  # W ← W − 2AV
        run.measure()
        request.report(W.residual)


def _attempt(request: Request, form: PencilForm, systems: ShiftedSystems, target: float) -> Answer:
    """Run once from Z = 0 to this target, and compress and grade the factor."""
    try:
        run = Progress(form, systems, form.loads, largest_eigenvalue(form, systems), max(target, EPSILON))
    except MatvecsSpent:
        return Answer(np.zeros((0, form.equation.rows)), capped=True, relative_error=1.0)
    capped = False
    try:
        _iterate(request, form, run)
    except MatvecsSpent:
        capped = True
    except InputError:
        if not run.meets_residual:  # Otherwise A is singular only on a mode that the residual does not see.
            raise
    systems.release()
    negligible = _LAST_COMPRESSION * run.Z.negligible
    account, k, (columns, gram) = run.account(negligible), run.shifts.distinct, run.Z.take()
    del run
    report_stage(f"compressing {len(columns)} columns")
    is_careful = account.rounding > request.tol and not form.pencil.is_compiled
    factor = PencilFactor(form, columns, negligible, gram, is_careful, request.unweighted)
    errors = account.by_rank(np.diag(factor.gram), request.tol)
    if not capped and request.matvecs_left >= 2 * len(factor.factor):
        factor.drop_tail(accurate_rank(errors, request.tol), request.tol)
    answer = checked_answer(request, factor, capped, errors[: len(factor.factor) + 1])
    return replace(answer, k=k, error_limit="rounding" if account.missing < math.inf else "a singular A")
