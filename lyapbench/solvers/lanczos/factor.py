"""From a Galerkin solution to the factor of smallest rank whose recomputed residual meets tol."""

from lyapbench.grading.grader import StandardFactor, grade
from lyapbench.grading.rank import NEARLY_BEST, smallest_rank, truncated, truncation_target
from lyapbench.grading.residual_by_qr import Side, fits_twice
from lyapbench.machine.ranks import collective
from lyapbench.solvers.lanczos.process.compressed import CompressedLanczos
from lyapbench.solvers.lanczos.process.galerkin import GalerkinSolution, ranked
from lyapbench.solvers.request import Answer, BudgetError, Request

_LOST_IN_NOISE = 0.1  # of the noise; columns that take the expected residual lower change nothing
# The factor is formed with the columns that are expected to reach this share of the target, and one more,
_SPARE_SHARE = 0.5  # so that the true residual, which is a little larger, still has a rank that meets it
_PASS_VECTORS = 2  # what a second pass needs of the budget beside the factor
_ADVICE_SLACK = 2  # with another maxmem the run checks at other steps, and its rank can differ a little


def galerkin_answer(
    request: Request,
    processes: list[CompressedLanczos],
    solution: GalerkinSolution,
    capped: bool,
    maxmem: int,
) -> Answer:
    """The residual is None where the cap leaves no products to compute it with. Collective."""
    left, right, expected = collective(ranked)(solution, processes[0].projection, processes[-1].projection)
    target = truncation_target(request.tol, solution.noise)
    reachable = max(target, _LOST_IN_NOISE * solution.noise)
    rank = min(smallest_rank(expected, _SPARE_SHARE * reachable, NEARLY_BEST) + 1, left.shape[1])
    least = min(smallest_rank(expected, reachable), rank)
    if capped:  # far from convergence the residual says little about a column's worth
        rank = left.shape[1]
    if any(process.second_pass_steps for process in processes):
        if least + _PASS_VECTORS > maxmem and not capped:
            enough = rank + _PASS_VECTORS + _ADVICE_SLACK + request.maxmem - maxmem
            raise BudgetError(
                f"maxmem = {request.maxmem} is too small: the factor alone has about {least} columns. "
                f"Two passes need maxmem ≥ {enough}. Raise maxmem or tol.",
                enough,
            )
        rank = min(rank, maxmem - _PASS_VECTORS)
    sides = [
        Side(process.operator, process.factor(coefficients[:, :rank]), process.c[None])
        for process, coefficients in zip(processes, (left, right), strict=False)
    ]
    candidate = StandardFactor(sides[0], sides[-1], maxmem, solution.noise, least)
    roomy = fits_twice(rank, maxmem)
    rank, residual, _ = grade(candidate, request.tol, products=-1 if capped else request.matvecs_left)
    factor, *others = (truncated(side.factor, rank) if roomy else side.factor[:rank] for side in sides)
    return Answer(
        factor, capped=capped, residual=residual, noise=solution.noise, right_factor=next(iter(others), None)
    )
