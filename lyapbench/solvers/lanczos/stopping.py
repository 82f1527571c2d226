"""How far `adaptive` runs its processes: to the residual, and on to the error of X. Collective."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lyapbench.grading.noise import least_useful_estimate
from lyapbench.grading.rank import smallest_rank, truncation_target
from lyapbench.machine.ranks import collective
from lyapbench.solvers.lanczos.check_spacing import steps_to_next_check
from lyapbench.solvers.lanczos.process.compressed import PASS_VECTORS, CompressedLanczos
from lyapbench.solvers.lanczos.process.galerkin import (
    GalerkinSolution,
    galerkin_solution,
    ranked,
    rounding_error,
)
from lyapbench.solvers.lanczos.process.galerkin_error import FAR_OFF, error_bounds, likely_error
from lyapbench.solvers.lanczos.process.projection import Singular
from lyapbench.solvers.request import Request
from lyapbench.solvers.zolotarev import Interval

GiveUp = Callable[[int, Interval, float], bool]
SINGULAR = "a matrix that is singular to working precision"

_AIM = 0.9  # of tol; the rest is left for truncation
_NOISE_RESERVE = 2  # rounding adds to the residual, and so does the margin for computing it
_BLIND_AIM = 0.5  # without a basis, lost orthogonality cannot be measured ahead
_MOST_AMPLIFICATION = 1000  # an estimate this far below the aim is safe without a look at the basis
_LAGGING = 0.6  # of the aim; just under 1/√2, so that one side lags whenever the two together miss
_ERROR_AIM = 0.5  # of tol, for the bound on the error; the rest is left for truncation
_UNSEEN = 0.05  # of tol: what the small solves and the compressions may add to the error unmeasured
_MOST_LOST = 0.25  # of tol; where compression has lost more of X, a second pass does without it


class GaveUp(Exception):
    """`give_up` ended the run."""

    def __init__(self, steps: int) -> None:
        super().__init__(steps)
        self.steps = steps


class Stop(NamedTuple):
    """`error` leaves rounding out, and is relative to `whole_norm`. `limit` is what ended the run early."""

    solution: GalerkinSolution
    error: float
    meets_residual: bool = True
    limit: str = "rounding"


def iterate(
    request: Request, sides: list[CompressedLanczos], goal: float, give_up: GiveUp | None = None
) -> Stop:
    """The residual does not fall steadily, so a run that ends early goes back to where it last met `goal`."""
    accuracy = min(goal, request.error_tol)
    try:
        if isinstance(end := _run(request, sides, goal, accuracy, give_up), Stop):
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
    # This is no bound, so it is never put below the aim that the bound has missed.
    error = max(error / whole_norm(request, sides[0], solution), _ERROR_AIM * request.error_tol)
    return Stop(solution, min(error, FAR_OFF), meets_residual, end)


def _run(
    request: Request, sides: list[CompressedLanczos], goal: float, accuracy: float, give_up: GiveUp | None
) -> Stop | str:
    """Until the residual and the bound on the error are met, or else to the limit that it names."""
    first, second = sides[0], sides[-1]
    checks: list[tuple[int, float]] = []
    amplification = 1.0
    last_matvec = request.direction.error_matvecs if request.direction else math.inf
    while True:
        solution = collective(galerkin_solution)(first.projection, second.projection, accuracy)
        request.report(estimate := solution.estimate)
        blind = first.second_pass_steps or second.second_pass_steps
        room, floor = goal - _NOISE_RESERVE * solution.noise, least_useful_estimate(solution.noise)
        aim = max(room * (_BLIND_AIM if blind else _AIM), floor)
        if aim / _MOST_AMPLIFICATION < estimate <= aim / amplification:
            amplification = _amplification(solution, first, second)
        aim /= amplification
        if not (lagging := _lagging(sides, solution.parts, aim)):
            if blind and first.safe_steps and not _fits_a_second_pass(request, sides, solution):
                return "maxmem"
            for side in sides:
                side.safe_steps = side.process.steps
            whole = whole_norm(request, first, solution)
            errors = _error_bounds(sides, accuracy, whole)
            error, error_aim = math.hypot(*errors), _ERROR_AIM * request.error_tol
            if error <= error_aim:
                if _drop_lossy_bases(request, sides):
                    continue
                return Stop(solution, max(error, _UNSEEN * request.error_tol))
            if estimate <= floor:
                error_aim += least_useful_estimate(
                    collective(rounding_error)(solution, first.projection, second.projection) / whole
                )
            if not (estimate and (lagging := _lagging(sides, errors, error_aim))):
                return "rounding"
            aim = estimate * error_aim / error
        if give_up is not None:
            distance = goal * estimate / aim if first.safe_steps else estimate
            if give_up(first.process.steps, first.projection.checked_interval(), distance):
                raise GaveUp(first.process.steps)
        checks.append((max(side.process.steps for side in lagging), estimate))
        steps, before = steps_to_next_check(checks, aim), request.matvecs
        if first.safe_steps:
            steps = int(min(steps, last_matvec - before))
        for side in lagging:
            _advance(request, sides, side, steps)
        if request.matvecs == before:
            return "max_matvecs"


def whole_norm(request: Request, side: CompressedLanczos, solution: GalerkinSolution) -> float:
    """What errors are relative to: ‖Y‖, with the X of the other columns in the same units."""
    others = request.direction.others if request.direction else 0.0
    return math.hypot(solution.norm, others / side.process.norm / side.process.norm)


def _error_bounds(sides: list[CompressedLanczos], accuracy: float, whole: float) -> tuple[float, float]:
    processes, least_loads = [side.process.projection for side in sides], [side.least_load for side in sides]
    first, second = collective(error_bounds)(processes, least_loads, accuracy)
    return first / whole, second / whole


def _lagging(
    sides: list[CompressedLanczos], parts: tuple[float, float], aim: float
) -> list[CompressedLanczos]:
    if math.hypot(*parts) <= aim:
        return []
    return [
        side
        for side, part in zip(sides, parts, strict=False)
        if part > _LAGGING * aim and not side.process.exhausted
    ]


def _fits_a_second_pass(request: Request, sides: list[CompressedLanczos], solution: GalerkinSolution) -> bool:
    expected = collective(ranked)(solution, sides[0].projection, sides[-1].projection).residuals
    rank = smallest_rank(expected, truncation_target(request.tol, solution.noise))
    return rank + PASS_VECTORS <= request.maxmem


def _drop_lossy_bases(request: Request, sides: list[CompressedLanczos]) -> bool:
    """Whether there were any, and the cap allows a second pass in their place."""
    if request.matvecs_left < sum(side.process.steps for side in sides):
        return False
    lossy = [side for side in sides if side.lost > _MOST_LOST * request.error_tol]
    for side in lossy:
        side.drop_basis()
    return bool(lossy)


def _amplification(solution: GalerkinSolution, first: CompressedLanczos, second: CompressedLanczos) -> float:
    """By how much lost orthogonality raises the residual above its estimate. Collective."""
    left = first.amplification(solution.edges[0])
    right = left if second is first else second.amplification(solution.edges[1])
    return max(math.hypot(solution.parts[0] * right, solution.parts[1] * left) / solution.estimate, 1.0)


def _advance(request: Request, sides: list[CompressedLanczos], side: CompressedLanczos, steps: int) -> None:
    """Take the steps, compressing on the way, as far as the cap leaves the products to form a factor."""

    def spare() -> int:
        return request.matvecs_left - sum(other.reserved_steps for other in sides)

    process, end = side.process, side.process.steps + steps
    while process.steps < end and not process.exhausted:
        if side.room == 0:
            # A compression beyond the safe steps makes the way back to them a second pass.
            if spare() + side.reserved_steps <= side.safe_steps * (process.steps > side.safe_steps):
                return
            if not side.compress():
                if spare() < process.steps + 2:  # the second pass, and one more step in each
                    return
                side.drop_basis()
        if (affordable := spare() // (2 if side.second_pass_steps else 1)) < 1:
            return
        side.advance(int(min(end - process.steps, side.room, affordable)))
