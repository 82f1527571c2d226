"""Lanczos with compression, freed from the paper's protocol, for Lyapunov and Sylvester equations."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lyapbench.grading.noise import FULL_PRECISION, least_useful_estimate, miss_note
from lyapbench.grading.rank import with_grader_margin
from lyapbench.machine.ranks import collective
from lyapbench.solvers.lanczos.check_spacing import FIRST_STEPS, steps_to_next_check
from lyapbench.solvers.lanczos.factor import galerkin_answer
from lyapbench.solvers.lanczos.process.compressed import CompressedLanczos
from lyapbench.solvers.lanczos.process.galerkin import GalerkinSolution, galerkin_solution
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.zolotarev import Interval

GiveUp = Callable[[int, Interval, float], bool]

_AIM = 0.9  # of tol; the rest is left for truncation
_NOISE_RESERVE = 2  # rounding adds to the residual, and so does the margin for computing it
_BLIND_AIM = 0.5  # without a basis, lost orthogonality cannot be measured ahead
_MOST_AMPLIFICATION = 1000  # an estimate this far below the aim is safe without a look at the basis
_LAGGING = 0.6  # of the aim; just under 1/√2, so that one side lags whenever the two together miss
_MOST_REPAIRS = 3  # each costs a whole pass, and halves the goal
_REPAIR_COST = 1.25  # products a step so far: the second pass, and some more steps
_LEAST_GAIN = 1.5  # a repair that lowers the residual by less is the last
_REPAIR_FACTORS = 3  # the earlier factor, the new one and its image under A,
_REPAIR_ROOM = 16  # and vectors beside them, since the new one may be wider
_SPECTRUM_SLACK = 0.01  # people round the eigenvalues that they give


class GaveUp(Exception):
    """`give_up` ended the run. The attributes are what it was last told."""

    def __init__(self, steps: int, ritz_interval: Interval, estimate: float) -> None:
        super().__init__(steps, ritz_interval, estimate)
        self.steps, self.ritz_interval, self.estimate = steps, ritz_interval, estimate


def adaptive(request: Request, give_up: GiveUp | None = None) -> Answer:
    """Iterate to the estimate, form the factor, and recompute its residual. A second pass repairs a miss.

    `give_up(steps, Ritz interval, estimate)` is asked at each check of the first pass that has not converged,
    with the same values on every rank. If it says True, GaveUp is raised and no factor is formed. Collective.
    """
    sides = _processes(request)
    first_steps = min(FIRST_STEPS, request.matvecs_left // len(sides))
    for side in sides:
        side.advance(int(min(first_steps, side.room)))
    solution, capped = _iterate(request, sides, request.tol, give_up)
    notes = _spectrum_notes(request, sides[0])
    if any(side.second_pass_steps for side in sides):
        notes.append(f"took two passes: maxmem = {request.maxmem} is too small for compression")
    answer = galerkin_answer(request, sides, solution, capped, request.maxmem)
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
        notes.append(f"took another pass: the residual was {missed:.1e}")
        repairs += 1
        answer = _repaired(request, sides, answer, request.tol / 2**repairs)
        hopeful = _residual(answer) <= missed / _LEAST_GAIN and request.tol >= answer.noise
    answer.notes = notes
    return answer


def _processes(request: Request) -> list[CompressedLanczos]:
    limits = request.tol, request.maxmem
    if request.right is None:
        return [CompressedLanczos(request.operator, request.c, *limits, "A")]
    operator, (c,) = request.right.standard_form()
    return [
        CompressedLanczos(request.operator, request.c, *limits, "A1"),
        CompressedLanczos(operator, c, *limits, "A2"),
    ]


def _repaired(request: Request, sides: list[CompressedLanczos], earlier: Answer, goal: float) -> Answer:
    """Go on to a tighter goal and rebuild the factor. The earlier one competes if there is room for it."""
    held = len(earlier.factor)
    fits = _REPAIR_FACTORS * held + _REPAIR_ROOM <= request.maxmem
    competes = fits and not any(side.process.orthogonal_steps for side in sides)
    if not competes:
        earlier.factor, earlier.right_factor, held = np.zeros(0), None, 0
    for side in sides:
        side.drop_basis(held)
    later = galerkin_answer(request, sides, *_iterate(request, sides, goal), request.maxmem - held)
    if not competes:
        return later
    if later.residual is None:  # the cap came first, and an unchecked factor may be far worse
        return replace(earlier, capped=True)
    return min(later, earlier, key=_residual)


def _residual(answer: Answer) -> float:
    return answer.residual.weighted if answer.residual else 0.0


def _iterate(
    request: Request, sides: list[CompressedLanczos], goal: float, give_up: GiveUp | None = None
) -> tuple[GalerkinSolution, bool]:
    """The first solution whose estimate meets the goal, or else the last that the cap allows, marked True."""
    first, second = sides[0], sides[-1]
    checks: list[tuple[int, float]] = []
    amplification, capped = 1.0, False
    while True:
        solution = collective(galerkin_solution)(first.projection, second.projection, goal)
        request.report(solution.estimate)
        blind = first.second_pass_steps or second.second_pass_steps
        room = goal - _NOISE_RESERVE * solution.noise
        aim = max(room * (_BLIND_AIM if blind else _AIM), least_useful_estimate(solution.noise))
        if aim / _MOST_AMPLIFICATION < solution.estimate <= aim / amplification:
            amplification = _amplification(solution, first, second)
        aim /= amplification
        lagging = [
            side
            for side, part in zip(sides, solution.parts, strict=False)
            if part > _LAGGING * aim and not side.process.exhausted
        ]
        if solution.estimate <= aim or not lagging:
            return solution, False
        if capped:
            return solution, True
        if give_up is not None:
            progress = first.process.steps, first.projection.checked_interval(), solution.estimate
            if give_up(*progress):
                raise GaveUp(*progress)
        checks.append((max(side.process.steps for side in lagging), solution.estimate))
        steps = steps_to_next_check(checks, aim)
        capped = not all([_advance(request, sides, side, steps) for side in lagging])  # noqa: C419


def _amplification(solution: GalerkinSolution, first: CompressedLanczos, second: CompressedLanczos) -> float:
    """By how much lost orthogonality raises the residual above its estimate. Collective."""
    left = first.amplification(solution.edges[0])
    right = left if second is first else second.amplification(solution.edges[1])
    return max(math.hypot(solution.parts[0] * right, solution.parts[1] * left) / solution.estimate, 1.0)


def _advance(request: Request, sides: list[CompressedLanczos], side: CompressedLanczos, steps: int) -> bool:
    """Take the steps, compressing on the way. False if the cap, less any second pass, comes first."""
    end = side.process.steps + steps
    while side.process.steps < end and not side.process.exhausted:
        spare = request.matvecs_left - sum(other.second_pass_steps for other in sides)
        passes = 2 if side.second_pass_steps else 1
        if spare < passes:
            return False
        if side.room == 0 and not side.compress():
            if spare < side.process.steps + 2:  # the second pass, and one more step in each
                return False
            side.drop_basis()
            continue
        side.advance(int(min(end - side.process.steps, side.room, spare // passes)))
    return True


def _spectrum_notes(request: Request, side: CompressedLanczos) -> list[str]:
    low, high = side.projection.checked_interval()
    if request.spectrum is None or (
        low > (1 - _SPECTRUM_SLACK) * request.spectrum[0]
        and high < (1 + _SPECTRUM_SLACK) * request.spectrum[1]
    ):
        return []
    return [f"the given spectrum is wrong: A has eigenvalues from {low:.3g} to {high:.3g}"]
