"""Lanczos with compression that needs no spectrum, for Lyapunov and Sylvester equations."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from lyapbench.grading.grader import StandardFactor, grade
from lyapbench.grading.rank import (
    FULL_PRECISION,
    NEARLY_BEST,
    NEGLIGIBLE_ERROR,
    accurate_rank,
    smallest_rank,
    truncated,
    truncation_target,
    with_grader_margin,
)
from lyapbench.grading.residual_by_qr import Side, fits_twice
from lyapbench.machine.ranks import collective
from lyapbench.solvers.lanczos.process.compressed import PASS_VECTORS, CompressedLanczos
from lyapbench.solvers.lanczos.process.galerkin import ranked, rounding_error
from lyapbench.solvers.lanczos.stopping import FIRST_STEPS, GiveUp, Stop, iterate, whole_norm
from lyapbench.solvers.notes import BudgetNote, miss_note, spectrum_notes
from lyapbench.solvers.repair import repaired
from lyapbench.solvers.request import Answer, BudgetError, Request

_REPAIR_COST = 1.25  # A repair takes this many products per step so far: a second pass and more steps.
# To compare two factors, the budget must hold three: the earlier one, the new one and its image under A.
_REPAIR_FACTORS = 3
_REPAIR_ROOM = 16  # It must also hold this many more vectors, since the new factor may be wider.

# Columns that take the expected residual below this share of the rounding noise change nothing.
_LOST_IN_NOISE = 0.1
# The factor gets the columns that are expected to reach this share of the target, and one more. Then the true
# residual, which is a little larger than expected, still meets the target at some rank.
_SPARE_SHARE = 0.5
# The advised maxmem has this many spare vectors, since a run with it checks at other steps and its rank can
# differ a little.
_ADVICE_SLACK = 2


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


def galerkin_answer(request: Request, processes: list[CompressedLanczos], stop: Stop, maxmem: int) -> Answer:
    """Form the factor of `stop.solution` from the bases of `processes`, grade it and truncate it.

    `maxmem` is the part of the budget that is free for this. The answer's residual is None if max_matvecs
    leaves no products to compute it with. Collective.
    """
    solution, capped = stop.solution, not stop.meets_residual
    projections = processes[0].projection, processes[-1].projection
    left, right, expected, dropped = collective(ranked)(solution, *projections)
    whole, lost = whole_norm(request, processes[0], solution), max(process.lost for process in processes)
    error_noise = collective(rounding_error)(solution, *projections) / whole
    negligible = NEGLIGIBLE_ERROR * request.error_tol
    errors = np.hypot(
        math.hypot(stop.error, min(error_noise, negligible)), np.hypot(lost, dropped) * solution.norm / whole
    )

    reachable = max(truncation_target(request.tol, solution.noise), _LOST_IN_NOISE * solution.noise)
    rank = min(smallest_rank(expected, _SPARE_SHARE * reachable, NEARLY_BEST) + 1, left.shape[1])
    least, accurate = min(smallest_rank(expected, reachable), rank), accurate_rank(errors, request.error_tol)
    most = maxmem - PASS_VECTORS if any(process.second_pass_steps for process in processes) else math.inf
    if least > most and not capped:
        enough = rank + PASS_VECTORS + _ADVICE_SLACK + request.maxmem - maxmem
        raise BudgetError(
            f"maxmem = {request.maxmem} is too small: the factor alone has about {least} columns. "
            f"Two passes need maxmem ≥ {enough}. Raise maxmem or tol.",
            enough,
        )
    # Far from convergence, the residual says little about a column's worth.
    rank = int(min(left.shape[1] if capped else max(rank, accurate), most))

    sides = [
        Side(process.operator, process.factor(coefficients[:, :rank]), process.c[None])
        for process, coefficients in zip(processes, (left, right), strict=False)
    ]
    candidate = StandardFactor(sides[0], sides[-1], maxmem, solution.noise, least)
    roomy = fits_twice(rank, maxmem)
    products = -1 if capped else request.matvecs_left
    rank, residual, error = grade(
        candidate, request.tol, errors[: rank + 1], products=products, error_tol=request.error_tol
    )
    factor, *others = (truncated(side.factor, rank) if roomy else side.factor[:rank] for side in sides)
    return Answer(
        factor,
        capped=stop.limit == "max_matvecs",
        residual=residual,
        relative_error=error,
        error_noise=error_noise,
        error_limit="maxmem" if accurate > most or lost > negligible else stop.limit,
        noise=solution.noise,
        right_factor=next(iter(others), None),
    )
