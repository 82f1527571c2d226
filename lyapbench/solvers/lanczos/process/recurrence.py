"""The Lanczos process (Algorithm 1), which every Lanczos-based solver drives, and its second pass."""

import math

import numpy as np
from scipy.linalg.blas import dnrm2

from lyapbench.arrays import EPSILON, NEAR_BREAKDOWN, Floats
from lyapbench.errors import InputError
from lyapbench.machine.ranks import Ranks, collective
from lyapbench.operators.base import Operator, Recurrence
from lyapbench.operators.workspaces.plain import Slots, Workspace
from lyapbench.solvers.lanczos.process.basis import Basis
from lyapbench.solvers.lanczos.process.galerkin import product_norm
from lyapbench.solvers.lanczos.process.projection import Projection, require_in_range
from lyapbench.solvers.notes import ReplayNote

# A breakdown that can add no more than this share of tol to the residual ends the process.
_HARMLESS = 1e-3
_ROUNDED_BETA = EPSILON / 8  # A β below this share of the largest Ritz value is rounding, whatever tol.

_NOTICEABLE = 0.01  # Passes whose difference adds less than this share of tol to the residual need no note.
_WORTHLESS = 1.0  # This is the residual of Z = 0.


class Lanczos:
    """The Lanczos process. After M steps, A·Q_M = Q_M·T_M + β_M·q_{M+1}·e_Mᵀ with q_1 = c/‖c‖.

    The process owns two slots, for q_M and q_{M+1}. Its first `orthogonal_steps` steps are reorthogonalised,
    and must be kept in one basis. A second run with the same arguments repeats the first bit for bit. The
    constructor and `advance` are collective.
    """

    def __init__(
        self,
        operator: Operator,
        workspace: Workspace,
        c: Floats,
        tol: float,
        orthogonal_steps: int = 0,
        name: str = "A",
    ) -> None:
        self.operator, self.workspace, self.orthogonal_steps = operator, workspace, orthogonal_steps
        self._c, self.tol, self.name = c, tol, name
        self.norm = vector_norm(c, operator.ranks)
        self._start()

    def restart(self) -> None:
        """Begin again in the same slots as the first time, since their order is that of BLAS's sums."""
        self.workspace.release([self._previous, self._current])
        self._start()

    def _start(self) -> None:
        self._previous, self._current = self.workspace.take(2)
        self.workspace[self._previous][:] = 0
        np.divide(self._c, self.norm, out=self.workspace[self._current])
        self._state = Recurrence()
        self._coefficients = [np.zeros((2, 0))]
        self.steps, self.exhausted = 0, False

    @property
    def tridiagonal(self) -> Floats:
        """The rows α and β of all steps."""
        return np.hstack(self._coefficients)

    @property
    def projection(self) -> Projection:
        """The uncompressed projection T_M."""
        return Projection(self.name).extended(self.tridiagonal)

    @property
    def next_vector(self) -> tuple[int, float]:
        """The slot and the length of q_{M+1}."""
        return self._current, self._state.length

    def advance(self, steps: int, basis: Basis | None = None) -> Floats:
        """Take `steps` steps, or fewer at a breakdown, and return their α and β. `basis` gets the vectors."""
        end, first = self.steps + steps, len(self._coefficients)
        while self.steps < end and not self.exhausted:
            self._run(1 if self.steps < self.orthogonal_steps else end - self.steps, basis)
        return np.hstack([np.zeros((2, 0)), *self._coefficients[first:]])

    def park(self) -> Floats:
        """Return a copy of the two vectors, from which `resume` goes on after the workspace has ended."""
        return np.array([self.workspace[self._previous], self.workspace[self._current]])

    def resume(self, workspace: Workspace, parked: Floats) -> None:
        """Go on in a new workspace, from the vectors that `park` returned."""
        self.workspace = workspace
        self._previous, self._current = workspace.take(2)
        workspace[self._previous][:], workspace[self._current][:] = parked

    def _run(self, steps: int, basis: Basis | None) -> None:
        workspace, state = self.workspace, self._state
        slots: Slots = [self._previous, self._current]
        slots = (slots * (steps // 2 + 2))[: steps + 2] if basis is None else slots + workspace.take(steps)
        tridiagonal, next_alpha = self.operator.steps(
            workspace.vectors, np.array(slots, dtype=np.int64), state
        )
        taken, (alphas, betas) = tridiagonal.shape[1], tridiagonal
        require_in_range(np.abs(tridiagonal).max(), self.name)
        self._current = slots[taken + 1]
        if basis is None:
            self._previous = slots[taken]
        else:
            workspace.release(slots[taken + 2 :])
            basis.append(slots[1 : taken + 1], np.append(state.length, betas[:-1]))
            # The basis may compress its own copy away.
            workspace[self._previous][:] = workspace[slots[taken]]
            if self.steps < self.orthogonal_steps:
                betas[-1], next_alpha = basis.project_out(self._current, betas[-1]), math.nan
        self.steps += taken
        self._coefficients.append(tridiagonal)
        beta = float(betas[-1])
        last_length, last_beta = (betas[-2], betas[-2]) if taken > 1 else (state.length, state.last_beta)
        self._state = Recurrence(float(last_length), beta, beta, next_alpha)
        if beta <= NEAR_BREAKDOWN * (abs(alphas[-1]) + last_beta):
            low, high = self.projection.checked_interval()
            self.exhausted = beta <= max(_HARMLESS * min(self.tol, 1) * low, _ROUNDED_BETA * high)
        # N orthogonal vectors span the whole space.
        self.exhausted |= self.steps == self.orthogonal_steps == self.operator.size


def vector_norm(vector: Floats, ranks: Ranks) -> float:
    """Return the norm of a vector that is spread over `ranks`, without overflow. Collective."""
    return math.hypot(*ranks.gather(float(dnrm2(vector)) if len(vector) else 0.0))


def replay(process: Lanczos, coefficients: Floats) -> tuple[Slots, list[str]]:
    """Run the process again, and return the ascending slots of Q_M·coefficients, and notes. Collective.

    Only the caller's own function can make the passes differ. That earns a note, or InputError as soon as the
    factor is sure to be worthless.
    """
    workspace, steps = process.workspace, len(coefficients)
    first_pass = process.tridiagonal[:, :steps]
    process.restart()
    basis, targets, notes = Basis(workspace), None, []
    while (done := process.steps) < steps and not process.exhausted:
        process.advance(min(steps - done, workspace.free), basis)
        notes = _compared(process, first_pass, coefficients)
        if targets is None:
            targets = basis.collapse(coefficients[: process.steps])
        else:
            basis.combine(coefficients[done : process.steps], targets, accumulate=True)
            basis.clear()
    assert targets is not None
    return targets, notes


def _compared(process: Lanczos, first_pass: Floats, coefficients: Floats) -> list[str]:
    """Return a note if the steps so far differ enough from `first_pass` to matter."""
    difference = np.zeros_like(first_pass)
    difference[:, : process.steps] = process.tridiagonal - first_pass[:, : process.steps]
    if not difference.any():
        return []
    harm = collective(_added_residual)(difference, coefficients / process.norm)
    cause = (
        f"the second pass did not repeat the first: from step {difference.any(axis=0).argmax() + 1} on, "
        f"{process.name} gave other products for the same vectors"
    )
    if harm > _WORTHLESS:
        raise InputError(
            f"{cause}. Make it repeat itself bit for bit, or use the solver adaptive with a maxmem large "
            "enough for one pass."
        )
    note = ReplayNote(f"{cause}, which adds about {harm:.0e} to the residual")
    return [note] if harm > _NOTICEABLE * process.tol else []


def _added_residual(difference: Floats, factor: Floats) -> float:
    """Return 2‖(T′ − T)·Y‖, the residual that Y = factor·factorᵀ gains if the second pass has T′ for T."""
    image = Projection().extended(difference).times(factor)
    return 2 * product_norm(image, factor)
