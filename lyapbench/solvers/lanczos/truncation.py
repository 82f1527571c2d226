"""From a Galerkin solution to the factor of smallest rank whose recomputed residual meets tol."""

import math

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.grading.noise import is_rounding
from lyapbench.grading.residual_by_qr import Side, fits_twice, lean_products, lean_residual, residuals_by_rank
from lyapbench.machine.ranks import collective
from lyapbench.solvers.lanczos.process.compressed import CompressedLanczos
from lyapbench.solvers.lanczos.process.galerkin import GalerkinSolution, ranked
from lyapbench.solvers.task import BudgetError, Outcome, Task

FLOOR = "tol is below what rounding allows"
STALL = "the residual stops falling above tol"

_GRADER_MARGIN = 1e-3  # of tol: the grader computes the residual another way, and has the last word
_GRADER_ROUNDING = 200 * EPSILON  # what its bound on its own sums comes to, however well conditioned A is
_LOST_IN_NOISE = 0.1  # of the noise; columns that take the expected residual lower change nothing
# The factor is formed with the columns that are expected to reach this share of the target, and one more,
_SPARE_SHARE = 0.5  # so that the true residual, which is a little larger, still has a rank that meets it
_NEARLY_BEST = 1.01  # where no rank meets the target, further columns gain nothing that shows
_MOST_ROUNDED_UP = math.sqrt(3)  # times the residual; in a hypotenuse, that doubles it
_PASS_VECTORS = 2  # what a second pass needs of the budget beside the factor
_ADVICE_SLACK = 2  # with another maxmem the run checks at other steps, and its rank can differ a little
_MOST_HIDDEN_COLUMNS = 3  # so few are not worth the time of a copy


def verified_outcome(
    task: Task, processes: list[CompressedLanczos], solution: GalerkinSolution, capped: bool, maxmem: int
) -> Outcome:
    """The residual is None where the cap leaves no products to compute it with. Collective."""
    left, right, expected = collective(ranked)(solution, processes[0].projection, processes[-1].projection)
    target = truncation_target(task.tol, solution.noise)
    reachable = max(target, _LOST_IN_NOISE * solution.noise)
    rank = min(smallest_rank(expected, _SPARE_SHARE * reachable, _NEARLY_BEST) + 1, left.shape[1])
    least = min(smallest_rank(expected, reachable), rank)
    if capped:  # far from convergence the residual says little about a column's worth
        rank = left.shape[1]
    if any(process.second_pass_steps for process in processes):
        if least + _PASS_VECTORS > maxmem and not capped:
            enough = rank + _PASS_VECTORS + _ADVICE_SLACK + task.maxmem - maxmem
            raise BudgetError(
                f"maxmem = {task.maxmem} is too small: the factor alone has about {least} columns. "
                f"Two passes need maxmem ≥ {enough}. Raise maxmem or tol.",
                enough,
            )
        rank = min(rank, maxmem - _PASS_VECTORS)
    sides = [
        Side(process.operator, process.factor(coefficients[:, :rank]), process.c[None])
        for process, coefficients in zip(processes, (left, right), strict=False)
    ]
    residual, roomy = None, fits_twice(rank, maxmem)
    if not capped and not roomy:
        rank, residual = _first_to_meet(
            task, sides, range(max(min(least, rank), 1), rank + 1), solution.noise
        )
    elif not capped and task.matvecs_left >= rank * len(sides):
        residuals = with_margin(residuals_by_rank(sides[0], sides[-1]), solution.noise)
        rank = smallest_rank(residuals, target)
        residual = float(residuals[rank])
    factors = [truncated(side.factor, rank) if roomy else side.factor[:rank] for side in sides]
    right_factor = factors[1] if len(factors) > 1 else None
    return Outcome(factors[0], capped, residual=residual, noise=solution.noise, right_factor=right_factor)


def _first_to_meet(task: Task, sides: list[Side], ranks: range, noise: float) -> tuple[int, float | None]:
    """The rank and its residual where there is no room for AZ, so that each rank is a test of its own."""
    for rank in ranks:
        if task.matvecs_left < lean_products(rank):
            return ranks[-1], None
        shorter = [side._replace(factor=side.factor[:rank]) for side in sides]
        residual = float(with_margin(lean_residual(shorter[0], shorter[-1]), noise))
        if residual <= truncation_target(task.tol, noise):
            break
    return rank, residual


def with_grader_margin(tol: float) -> float:
    return (1 - _GRADER_MARGIN) * tol


def truncation_target(tol: float, noise: float) -> float:
    """A little below tol, so that whoever recomputes the residual finds it below tol too."""
    return max(with_grader_margin(tol) - noise - _GRADER_ROUNDING, tol / 2)


def with_margin(residual: Floats | float, noise: float) -> Floats:
    """A residual at the level of rounding is itself uncertain, so it is rounded up, at most twofold."""
    return np.hypot(residual, np.minimum(noise, _MOST_ROUNDED_UP * residual))


def floor_note(residual: float) -> str:
    return f"{FLOOR}: the residual stops falling near {residual:.0e}"


def miss_note(residual: float, noise: float) -> str:
    """Why a run ended above tol. Rounding is blamed only for what it can cause."""
    if is_rounding(residual, noise):
        return floor_note(residual)
    return (
        f"{STALL}: it is near {residual:.0e}, and double precision would allow {noise:.0e}. "
        "Products with A may be less exact than that"
    )


def smallest_rank(residuals: Floats, target: float, slack: float = 1.0) -> int:
    """The first rank that meets the target; failing that, the first that comes within `slack` of the best."""
    return int(np.argmax(residuals <= max(target, slack * residuals.min())))


def truncated(factor: Floats, rank: int) -> Floats:
    """The first columns: a view, or a copy where a view would keep many dropped ones alive."""
    return factor[:rank] if len(factor) - rank <= _MOST_HIDDEN_COLUMNS else factor[:rank].copy()
