"""Decides how far `adaptive` runs its processes: first to the residual, then on to the error of X.

A "side" is the process for one side of the equation; a Lyapunov equation has a single one. The `target` is
for the true residual. The estimate of the residual must fall to a `threshold` below that, which leaves room
for rounding, truncation and lost orthogonality. Every function is collective.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from lyapbench.grading.rank import least_useful_estimate, smallest_rank, truncation_target
from lyapbench.machine.ranks import collective
from lyapbench.solvers.lanczos.process.compressed import PASS_VECTORS, CompressedLanczos
from lyapbench.solvers.lanczos.process.galerkin import (
    GalerkinSolution,
    galerkin_solution,
    ranked,
    rounding_error,
)
from lyapbench.solvers.lanczos.process.galerkin_error import FAR_OFF, ErrorBounds, error_bounds, likely_error
from lyapbench.solvers.lanczos.process.projection import Singular
from lyapbench.solvers.request import Request
from lyapbench.solvers.zolotarev import Interval

FIRST_STEPS = 8  # The first check comes after this many steps, which solve an equation with few eigenvalues.
# Each pair (d, g) allows a gap of min(steps/d, g) between checks, and the longest counts. So a long run
# overshoots by 5% at most.
_LONGEST_GAPS = ((2, 64), (8, 256), (20, math.inf))
_SHORTEST_GAP = 2  # A shorter gap would mislead, as the estimate zigzags from one step to the next.
_SHORTEST_DIVISOR = 100  # The gap is at least steps/100, since saving 1% of the steps is not worth a check.
# The rate of convergence fluctuates, so it is taken over the last tenth of the steps at least.
_RATE_BASELINE = 0.9
_CAUTION = 2  # Convergence speeds up, so the next check comes after half of the predicted steps.
_NEAR = 10  # An estimate that has stalled within this factor of the target can meet it at any step.
_NEAR_DIVISOR = 4  # Such an estimate is checked this many times more often.

GiveUp = Callable[[int, Interval, float], bool]
SINGULAR = "a matrix that is singular to working precision"

_ESTIMATE_SHARE = 0.9  # The estimate may take this share of the target. The rest is left for truncation.
# The target is lowered by twice the noise: once for rounding the factor, and once for grading it.
_NOISE_RESERVE = 2
# A run that keeps no basis cannot measure its lost orthogonality, so its share is smaller.
_BLIND_SHARE = 0.5
_MOST_AMPLIFICATION = 1000  # An estimate this far below the threshold is safe without a look at the basis.
# A side goes on while its part is above this share of the threshold. It is just under 1/√2, so that one side
# goes on whenever the two together miss.
_LAGGING = 0.6
_ERROR_SHARE = 0.8  # The bound on the error may take this share of tol. Truncation adds to it in squares.
# The small solves and the compressions may add this share of tol to the error without being measured.
_UNMEASURED_ERROR = 0.05
# If compression has lost more of X than this share of tol, a second pass replaces the basis.
_MOST_LOST = 0.25


def steps_to_next_check(checks: list[tuple[int, float]], target: float) -> int:
    """Return how many steps to take before the next check, from the rate at which the estimate falls.

    `checks` holds the steps and the estimate of every check so far, and `target` is what the estimate must
    reach.
    """
    steps, estimate = checks[-1]
    longest = int(max(FIRST_STEPS, *(min(steps // divisor, gap) for divisor, gap in _LONGEST_GAPS)))
    earlier = [check for check in checks if check[0] <= _RATE_BASELINE * steps]
    if not earlier or earlier[-1][1] <= estimate:
        return longest if estimate > _NEAR * target else longest // _NEAR_DIVISOR
    rate = math.log(earlier[-1][1] / estimate) / (steps - earlier[-1][0])
    predicted = math.ceil(math.log(estimate / target) / rate / _CAUTION)
    return min(max(predicted, steps // _SHORTEST_DIVISOR, _SHORTEST_GAP), longest)


class GaveUp(Exception):
    """The caller's `give_up` ended the run after `steps` steps."""

    def __init__(self, steps: int) -> None:
        super().__init__(steps)
        self.steps = steps


class Stop(NamedTuple):
    """Where a run has ended.

    `error` is the estimated error of `solution` apart from rounding, relative to `whole_norm`. If it misses
    tol, `limit` names the cause.
    """

    solution: GalerkinSolution
    error: float
    meets_residual: bool = True
    limit: str = "rounding"


def iterate(
    request: Request, sides: list[CompressedLanczos], target: float, give_up: GiveUp | None = None
) -> Stop:
    """Advance `sides` until the residual meets `target` and the error of X meets the request's tol.

    The residual does not fall steadily, so a run that ends early goes back to where it last met `target`.
    `adaptive` describes `give_up`.
    """
    accuracy = min(target, request.error_tol)
    try:
        if isinstance(end := _run(request, sides, target, accuracy, give_up), Stop):
            return end
        steps = [side.safe_steps or side.process.steps for side in sides]
        error = collective(likely_error)([side.process.projection for side in sides], steps, accuracy)
    except Singular:
        if not sides[0].safe_steps:
            raise
        end, error = SINGULAR, math.inf
    if meets_residual := bool(sides[0].safe_steps):
        for side in sides:
            side.rewind()
    solution = collective(galerkin_solution)(sides[0].projection, sides[-1].projection, accuracy)
    # This estimate is no bound, so it is never put below the target that the bound has missed.
    error = max(error / whole_norm(request, sides[0], solution), _ERROR_SHARE * request.error_tol)
    return Stop(solution, min(error, FAR_OFF), meets_residual, end)


def _run(
    request: Request, sides: list[CompressedLanczos], target: float, accuracy: float, give_up: GiveUp | None
) -> Stop | str:
    """Return a Stop once the residual and the bound on the error are met, or else the limit reached."""
    first, second = sides[0], sides[-1]
    checks: list[tuple[int, float]] = []
    amplification = 1.0
    last_matvec = request.direction.error_matvecs if request.direction else math.inf
    while True:
        solution = collective(galerkin_solution)(first.projection, second.projection, accuracy)
        request.report(estimate := solution.estimate)
        blind = first.second_pass_steps or second.second_pass_steps
        room, floor = target - _NOISE_RESERVE * solution.noise, least_useful_estimate(solution.noise)
        threshold = max(room * (_BLIND_SHARE if blind else _ESTIMATE_SHARE), floor)
        if threshold / _MOST_AMPLIFICATION < estimate <= threshold / amplification:
            amplification = _amplification(solution, first, second)
        threshold /= amplification
        if not (lagging := _lagging(sides, solution.parts, threshold)):
            if blind and first.safe_steps and not _fits_a_second_pass(request, sides, solution):
                return "maxmem"
            for side in sides:
                side.safe_steps = side.process.steps
            whole = whole_norm(request, first, solution)
            errors, until_none_hides = _error_bounds(sides, accuracy, whole)
            error, error_target = math.hypot(*errors), _ERROR_SHARE * request.error_tol
            if error <= error_target:
                if _drop_lossy_bases(request, sides):
                    continue
                return Stop(solution, max(error, _UNMEASURED_ERROR * request.error_tol))
            if estimate <= floor:
                error_target += least_useful_estimate(
                    collective(rounding_error)(solution, first.projection, second.projection) / whole
                )
            if not (estimate and (lagging := _lagging(sides, errors, error_target))):
                return "rounding"
            threshold = estimate / min(error / error_target, until_none_hides)
        if give_up is not None:
            distance = target * estimate / threshold if first.safe_steps else estimate
            if give_up(first.process.steps, first.projection.checked_interval(), distance):
                raise GaveUp(first.process.steps)
        checks.append((max(side.process.steps for side in lagging), estimate))
        steps, before = steps_to_next_check(checks, threshold), request.matvecs
        if first.safe_steps:
            steps = int(min(steps, last_matvec - before))
        for side in lagging:
            _advance(request, sides, side, steps)
        if request.matvecs == before:
            return "max_matvecs"


def whole_norm(request: Request, side: CompressedLanczos, solution: GalerkinSolution) -> float:
    """Return what errors are relative to: ‖Y‖, together with the X of B's other columns in the same units."""
    others = request.direction.others if request.direction else 0.0
    return math.hypot(solution.norm, others / side.process.norm / side.process.norm)


def _error_bounds(sides: list[CompressedLanczos], accuracy: float, whole: float) -> ErrorBounds:
    """Return each side's bound on the error, relative to the norm `whole`."""
    processes, least_loads = [side.process.projection for side in sides], [side.least_load for side in sides]
    bounds = collective(error_bounds)(processes, least_loads, accuracy)
    return bounds._replace(parts=(bounds.parts[0] / whole, bounds.parts[1] / whole))


def _lagging(
    sides: list[CompressedLanczos], parts: tuple[float, float], threshold: float
) -> list[CompressedLanczos]:
    """Return the sides that must go on before their `parts` of an estimate together meet `threshold`."""
    if math.hypot(*parts) <= threshold:
        return []
    return [
        side
        for side, part in zip(sides, parts, strict=False)
        if part > _LAGGING * threshold and not side.process.exhausted
    ]


def _fits_a_second_pass(request: Request, sides: list[CompressedLanczos], solution: GalerkinSolution) -> bool:
    """Return whether maxmem holds the factor that `solution` needs, beside a running process."""
    expected = collective(ranked)(solution, sides[0].projection, sides[-1].projection).residuals
    rank = smallest_rank(expected, truncation_target(request.tol, solution.noise))
    return rank + PASS_VECTORS <= request.maxmem


def _drop_lossy_bases(request: Request, sides: list[CompressedLanczos]) -> bool:
    """Drop each basis that has lost too much of X, if a second pass is affordable. Return whether any was."""
    if request.matvecs_left < sum(side.process.steps for side in sides):
        return False
    lossy = [side for side in sides if side.lost > _MOST_LOST * request.error_tol]
    for side in lossy:
        side.drop_basis()
    return bool(lossy)


def _amplification(solution: GalerkinSolution, first: CompressedLanczos, second: CompressedLanczos) -> float:
    """Return the factor by which lost orthogonality raises the residual above its estimate."""
    left = first.amplification(solution.edges[0])
    right = left if second is first else second.amplification(solution.edges[1])
    return max(math.hypot(solution.parts[0] * right, solution.parts[1] * left) / solution.estimate, 1.0)


def _advance(request: Request, sides: list[CompressedLanczos], side: CompressedLanczos, steps: int) -> None:
    """Take `steps` steps on `side`, compressing on the way, but leave the products for forming a factor."""

    def spare() -> int:
        return request.matvecs_left - sum(other.reserved_steps for other in sides)

    process, end = side.process, side.process.steps + steps
    while process.steps < end and not process.exhausted:
        if side.room == 0:
            # A compression beyond the safe steps makes the way back to them a second pass.
            if spare() + side.reserved_steps <= side.safe_steps * (process.steps > side.safe_steps):
                return
            if not side.compress():
                if spare() < process.steps + 2:  # That pays for a second pass and one more step in each.
                    return
                side.drop_basis()
        if (affordable := spare() // (2 if side.second_pass_steps else 1)) < 1:
            return
        side.advance(int(min(end - process.steps, side.room, affordable)))
