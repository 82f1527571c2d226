"""Conjugate gradients for all of `compress`'s shifts by one recurrence, and a projection on the solutions.

The recurrence is the Lanczos process. Its vectors are gathered for a cycle, and then update all solutions and
directions in one matrix product, which is several times as fast as two sums for each shift and step.
"""

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.grading.residual_by_qr import orthonormaliser
from lyapbench.machine.ranks import collective
from lyapbench.operators.workspaces.plain import Slots, Workspace
from lyapbench.solvers.lanczos.cycles import first_cycle
from lyapbench.solvers.lanczos.stopping import steps_to_next_check
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.rivals.galerkin_basis import solution_factor

_ACCURACY = 1e-2  # Each system is solved to this share of tol.
_SHORTEST_CYCLE = 16  # A cycle has at least this many steps, even if many poles then take it beyond maxmem.


def multishift_cg(request: Request) -> Answer:
    """Solve the systems of all poles by conjugate gradients on one Lanczos process. Collective."""
    cycles = first_cycle(request)
    process, basis, workspace = cycles.process, cycles.basis, cycles.process.workspace
    if process.exhausted or cycles.finished():  # The whole basis is still at hand, and holds the solutions.
        slots = basis.collapse(cycles.solution(cycles.projection))
        return Answer(workspace.extract(slots), capped=cycles.capped, k=cycles.k)
    workspace.reserve(2 * cycles.k + _SHORTEST_CYCLE - len(basis))
    target, systems = max(_ACCURACY * request.tol, EPSILON), _Systems(cycles.shifts)
    tridiagonal = np.array([cycles.projection.diagonal, cycles.projection.couplings])
    slots = basis.collapse(np.hstack(systems.advance(tridiagonal, target)))
    solutions, directions, checks = slots[: cycles.k], slots[cycles.k :], []
    while directions and not process.exhausted and request.matvecs_left > cycles.k:
        checks.append((process.steps, systems.worst))
        steps = min(2 * steps_to_next_check(checks, target), workspace.free, request.matvecs_left - cycles.k)
        basis.append(directions, np.ones(len(directions)))
        unfinished = [solutions[index] for index in systems.active]
        to_solutions, to_directions = systems.advance(process.advance(steps, basis), target)
        basis.combine(to_solutions, unfinished, accumulate=True)
        directions = basis.collapse(to_directions)
        request.report(systems.worst / _ACCURACY)
    workspace.release(directions)
    capped = bool(directions) and not process.exhausted
    slots = _projected(
        request, workspace, solutions[len(solutions) - min(len(solutions), request.matvecs_left) :]
    )
    return Answer(workspace.extract(slots), capped=capped, k=cycles.k, solves=cycles.k)


class _Systems:
    """The LDLᵀ factors of T + shift, for the systems that are still active."""

    def __init__(self, shifts: Floats) -> None:
        self.active, self._shifts = np.arange(len(shifts)), shifts
        self._pivots, self._residuals, self._beta = np.ones(len(shifts)), np.ones(len(shifts)), 0.0

    @property
    def worst(self) -> float:
        return float(np.abs(self._residuals).max(initial=0))

    def advance(self, tridiagonal: Floats, target: float) -> tuple[Floats, Floats]:
        """Weights on [directions, Lanczos vectors]: for the solutions' increments, and the new directions."""
        count = len(self.active) if self._beta else 0
        directions = np.eye(count + tridiagonal.shape[1], len(self.active)) * bool(count)
        increments = np.zeros(directions.shape)
        for row, (alpha, beta) in enumerate(tridiagonal.T, count):
            directions *= -self._beta / self._pivots
            directions[row] = 1
            self._pivots = alpha + self._shifts[self.active] - self._beta * (self._beta / self._pivots)
            increments += directions * (self._residuals / self._pivots)
            self._residuals, self._beta = -beta * self._residuals / self._pivots, beta
        going = np.abs(self._residuals) > target
        self.active, self._pivots, self._residuals = (
            self.active[going],
            self._pivots[going],
            self._residuals[going],
        )
        return increments, directions[:, going]


def _projected(request: Request, workspace: Workspace, slots: Slots) -> Slots:
    if not slots:
        return slots
    for _ in range(2):
        triangle = workspace.triangular_factor([workspace[slot] for slot in slots])
        slots = workspace.replace(slots, collective(orthonormaliser)(triangle, 4 * EPSILON))
    images = workspace.take(len(slots) + 1)
    for slot, image in zip(slots, images, strict=False):
        request.operator.apply(workspace[slot], workspace[image])
    workspace[images[-1]][:] = request.c
    products = workspace.inner(slots, images)
    return workspace.replace(slots, collective(solution_factor)(products[:, :-1], products[:, -1:]))
