"""Lanczos with compression that needs no spectrum, for Lyapunov and Sylvester equations."""

from dataclasses import replace

import numpy as np

from lyapbench.grading.noise import FULL_PRECISION
from lyapbench.grading.rank import with_grader_margin
from lyapbench.solvers.lanczos.check_spacing import FIRST_STEPS
from lyapbench.solvers.lanczos.factor import galerkin_answer
from lyapbench.solvers.lanczos.process.compressed import CompressedLanczos
from lyapbench.solvers.lanczos.stopping import GiveUp, iterate
from lyapbench.solvers.notes import BudgetNote, RepairNote, miss_note, spectrum_notes
from lyapbench.solvers.request import Answer, Request

_MOST_REPAIRS = 3  # Each repair costs a whole pass, and halves the target for the residual.
_REPAIR_COST = 1.25  # A repair takes this many products per step so far: a second pass and more steps.
_LEAST_GAIN = 1.5  # A repair that lowers the residual by less than this factor is the last.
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
    answer = galerkin_answer(request, sides, stop, request.maxmem)
    # With an orthonormal basis nothing was compressed and the estimate is exact, so a pass mends nothing.
    repairs, hopeful = 0, not all(side.process.orthogonal_steps for side in sides)
    while answer.residual and (missed := answer.residual.weighted) > with_grader_margin(request.tol):
        unrepeatable = [note for side in sides for note in side.replay_notes]
        at_floor = missed <= max(answer.noise, FULL_PRECISION)
        if unrepeatable or at_floor or not hopeful or repairs == _MOST_REPAIRS:
            if missed > request.tol:
                notes += unrepeatable or [miss_note(missed, answer.noise)]
            break
        if request.matvecs_left < _REPAIR_COST * sum(side.process.steps for side in sides):
            answer.capped = True
            break
        notes.append(RepairNote(f"took another pass: the residual was {missed:.1e}"))
        repairs += 1
        answer = _repaired(request, sides, answer, request.tol / 2**repairs)
        hopeful = _residual(answer) <= missed / _LEAST_GAIN and request.tol >= answer.noise
    answer.notes = notes
    return answer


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


def _repaired(request: Request, sides: list[CompressedLanczos], earlier: Answer, target: float) -> Answer:
    """Iterate to the tighter `target` and rebuild the factor. The earlier one competes if it fits."""
    held = len(earlier.factor)
    fits = _REPAIR_FACTORS * held + _REPAIR_ROOM <= request.maxmem
    competes = fits and not any(side.process.orthogonal_steps for side in sides)
    if not competes:
        earlier.factor, earlier.right_factor, held = np.zeros(0), None, 0
    for side in sides:
        side.drop_basis(held)
        side.safe_steps = 0
    later = galerkin_answer(request, sides, iterate(request, sides, target), request.maxmem - held)
    if not competes:
        return later
    if later.residual is None:  # max_matvecs left no products to grade it, and it may be far worse.
        return replace(earlier, capped=True)
    return min(later, earlier, key=_residual)


def _residual(answer: Answer) -> float:
    return answer.residual.weighted if answer.residual else 0.0
