"""Low-rank ADI with inexact solves, on A and E as given (Kürschner and Freitag, arXiv 1809.06903)."""

import math
from contextlib import suppress
from dataclasses import replace

from lyapbench.arrays import EPSILON
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.grader import PencilFactor
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.shifted.spectrum import largest_eigenvalue
from lyapbench.shifted.systems import MatvecsSpent, ShiftedSystems
from lyapbench.solvers.adi.growing_factor import GrowingFactor
from lyapbench.solvers.adi.residual_factor import ResidualFactor
from lyapbench.solvers.adi.shifts import DescendingShifts, spacing
from lyapbench.solvers.repair import checked_answer, repaired
from lyapbench.solvers.request import Answer, Request

# Shares of the goal. The parts of the residual are all but orthogonal, so their squares add up.
_REMAINDER = 0.6  # WWᵀ
_INEXACT_SOLVES = 0.6
_DROPPED_LOADS = 0.05
_COMPRESSION = 0.05  # each time, in the worst case
_LAST_COMPRESSION = 0.5  # the check follows, and the worst case is far off
_TYPICAL_CONDITION = 1e7  # to guess among how many solves their share is divided


def adi(request: Request) -> Answer:
    form = PencilForm(request.equation)
    systems = ShiftedSystems(form, request.inner, request.preconditioner, request.last_matvec)
    return repaired(request, systems, lambda goal: _attempt(request, form, systems, goal))


def _attempt(request: Request, form: PencilForm, systems: ShiftedSystems, goal: float) -> Answer:
    try:
        top = largest_eigenvalue(form, systems)
    except MatvecsSpent:
        return Answer(form.pencil.to_given(form.loads[:0]), capped=True)
    goal = max(goal, EPSILON)
    negligible = _COMPRESSION * goal * form.load_norm / (2 * top)
    Z = GrowingFactor(form, request.maxmem, negligible)
    shifts, capped = DescendingShifts(top, _REMAINDER * goal), True
    with suppress(MatvecsSpent):
        _iterate(request, form, systems, Z, shifts, goal)
        capped = False
    systems.release()
    return replace(
        checked_answer(
            request, PencilFactor(form, Z.take(), negligible * _LAST_COMPRESSION / _COMPRESSION), capped
        ),
        k=shifts.distinct,
    )


def _iterate(
    request: Request,
    form: PencilForm,
    systems: ShiftedSystems,
    Z: GrowingFactor,
    shifts: DescendingShifts,
    goal: float,
) -> None:
    """Each shift p solves (A + pE)V = W, appends √(2p)·V to Z, and subtracts 2p·EV from W."""
    pencil, W = form.pencil, ResidualFactor(form, _DROPPED_LOADS * goal)
    # A solve that leaves s adds s·(2pEV)ᵀ and its transpose to the residual, and ‖2pEV‖ ≤ 2‖W‖.
    solves = math.log(_TYPICAL_CONDITION) / spacing(goal) * math.ceil(len(W.vectors) / BLOCK)
    strictness = 8 * solves / form.mass.low / (_INEXACT_SOLVES * goal * form.load_norm) ** 2
    load = V = image = pencil.block(1)[:, :0]
    while W.estimate > _REMAINDER * goal:
        if load.shape[1] != pencil.width(columns := min(len(W.vectors), BLOCK)):
            load, V, image = (pencil.block(columns) for _ in range(3))
        for batch in pencil.packed(W.vectors, load):
            squares, along = W.squares[batch], Z.along_ritz_vectors(load)
            if batch.start == 0:
                change_cost = systems.solves_per_factorisation(len(W.vectors))
                shift = shifts.next(W.estimate, Z.ritz_pairs(along, squares), change_cost)
            if shift is None:
                return
            started = systems.way != "direct" and Z.galerkin_start(shift, along, V)
            systems.solve(shift, load, V, strictness * squares, started)
            systems.spend(len(squares))
            root = math.sqrt(2 * shift)
            added = Z.append(V, len(squares), root, [pencil.A.apply(V, load), pencil.E.apply(V, image)])
            W.subtract(batch, root, added, image)
        W.refresh()
        request.report(W.estimate)
