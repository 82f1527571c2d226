"""Lanczos with compression that needs no spectrum, for Lyapunov and Sylvester equations."""

from dataclasses import replace
from functools import partial

import numpy as np

from lyapbench.grading.noise import FULL_PRECISION
from lyapbench.grading.rank import with_grader_margin
from lyapbench.solvers.lanczos.factor import galerkin_answer
from lyapbench.solvers.lanczos.process.compressed import CompressedLanczos
from lyapbench.solvers.lanczos.stopping import FIRST_STEPS, GiveUp, iterate
from lyapbench.solvers.notes import BudgetNote, miss_note, spectrum_notes
from lyapbench.solvers.repair import repaired
from lyapbench.solvers.request import Answer, Request

_REPAIR_COST = 1.25  # A repair takes this many products per step so far: a second pass and more steps.
# To compare two factors, the budget must hold three: the earlier one, the new one and its image under A.
_REPAIR_FACTORS = 3
_REPAIR_ROOM = 16  # It must also hold this many more vectors, since the new factor may be wider.


def adaptive(request: Request, give_up: GiveUp | None = None) -> Answer:
    """Iterate until the estimates meet tol, form the factor, and repair it if its true residual misses.

    `give_up(steps, Ritz interval, estimate)` is asked at each check of the first pass that has not converged,
    with the same values on every rank. That estimate is as far above tol as the residual, or later the error,
    is above its target. If the answer is True, GaveUp is raised and no factor is formed. Collective.
    """
    sides = _processes(request)
    first_steps = min(FIRST_STEPS, request.matvecs_left // len(sides))
    for side in sides:
        side.advance(int(min(first_steps, side.room)))
    stop = iterate(request, sides, request.tol, give_up)
    notes = spectrum_notes(request.spectrum, sides[0].projection.checked_interval())
    if any(side.second_pass_steps for side in sides):
        notes.append(BudgetNote(f"took two passes: maxmem = {request.maxmem} is too small for compression"))
    answer = repaired(
        request, galerkin_answer(request, sides, stop, request.maxmem), partial(_another_pass, request, sides)
    )
    notes += answer.notes
    if answer.residual and not answer.capped and (missed := answer.residual.weighted) > request.tol:
        notes += _replay_notes(sides) or [miss_note(missed, answer.noise)]
    return replace(answer, notes=notes)


def _processes(request: Request) -> list[CompressedLanczos]:
    """Start one process for a Lyapunov equation, or one for each side of a Sylvester equation."""
    limits = request.tol, request.error_tol, request.maxmem
    if request.right is None:
        return [CompressedLanczos(request.equation, request.c, *limits, "A")]
    (c,) = request.right.standard_form().loads
    return [
        CompressedLanczos(request.equation, request.c, *limits, "A1"),
        CompressedLanczos(request.right, c, *limits, "A2"),
    ]


def _another_pass(
    request: Request, sides: list[CompressedLanczos], target: float, earlier: Answer
) -> Answer | None:
    """Iterate to the tighter `target` and rebuild the factor, if that can lower the residual."""
    assert earlier.residual is not None
    mendable = max(with_grader_margin(request.tol), earlier.noise, FULL_PRECISION)
    # With an orthonormal basis nothing was compressed and the estimate is exact, so a pass mends nothing.
    is_exact = [bool(side.process.orthogonal_steps) for side in sides]
    if earlier.residual.weighted <= mendable or all(is_exact) or _replay_notes(sides):
        return None
    if request.matvecs_left < _REPAIR_COST * sum(side.process.steps for side in sides):
        earlier.capped = True
        return None
    held = len(earlier.factor)
    if any(is_exact) or _REPAIR_FACTORS * held + _REPAIR_ROOM > request.maxmem:
        earlier.factor, earlier.right_factor, earlier.residual, held = np.zeros(0), None, None, 0
    for side in sides:
        side.drop_basis(held)
        side.safe_steps = 0
    later = galerkin_answer(request, sides, iterate(request, sides, target), request.maxmem - held)
    # If max_matvecs left no products to grade it, it may be far worse than the earlier one.
    return replace(later, capped=later.capped or later.residual is None)


def _replay_notes(sides: list[CompressedLanczos]) -> list[str]:
    return [note for side in sides for note in side.replay_notes]
