"""Turns a Galerkin solution into the factor of smallest rank whose true residual and error meet tol."""

import math

import numpy as np

from lyapbench.grading.grader import StandardFactor, grade
from lyapbench.grading.noise import NEGLIGIBLE_ERROR
from lyapbench.grading.rank import (
    NEARLY_BEST,
    accurate_rank,
    smallest_rank,
    truncated,
    truncation_target,
)
from lyapbench.grading.residual_by_qr import Side, fits_twice
from lyapbench.machine.ranks import collective
from lyapbench.solvers.lanczos.process.compressed import PASS_VECTORS, CompressedLanczos
from lyapbench.solvers.lanczos.process.galerkin import ranked, rounding_error
from lyapbench.solvers.lanczos.stopping import Stop, whole_norm
from lyapbench.solvers.request import Answer, BudgetError, Request

# Columns that take the expected residual below this share of the rounding noise change nothing.
_LOST_IN_NOISE = 0.1
# The factor gets the columns that are expected to reach this share of the target, and one more. Then the true
# residual, which is a little larger than expected, still meets the target at some rank.
_SPARE_SHARE = 0.5
# The advised maxmem has this many spare vectors, since a run with it checks at other steps and its rank can
# differ a little.
_ADVICE_SLACK = 2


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
