"""The second pass of a Lanczos process, checked against the first as it runs."""

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.machine.ranks import collective
from lyapbench.operators.workspaces.plain import Slots
from lyapbench.solvers.lanczos.process.basis import Basis
from lyapbench.solvers.lanczos.process.galerkin import product_norm
from lyapbench.solvers.lanczos.process.projection import Projection
from lyapbench.solvers.lanczos.process.recurrence import Lanczos
from lyapbench.solvers.notes import ReplayNote

_NOTICEABLE = 0.01  # Passes whose difference adds less than this share of tol to the residual need no note.
_WORTHLESS = 1.0  # This is the residual of Z = 0.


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
