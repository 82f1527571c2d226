"""The second pass of a Lanczos process."""

from lyapbench.arrays import Floats
from lyapbench.krylov.basis import Basis
from lyapbench.krylov.lanczos import Lanczos
from lyapbench.operators.workspace import Slots


def replay(process: Lanczos, coefficients: Floats) -> Slots:
    """Run the process again, and return the ascending slots that hold Q_M·coefficients."""
    workspace, steps = process.workspace, process.steps
    process.restart()
    basis = Basis(workspace)
    process.advance(min(steps, workspace.free), basis)
    targets = basis.collapse(coefficients[: process.steps])
    while (done := process.steps) < steps:
        if process.exhausted:  # only an operator that does not repeat itself ends early
            break
        process.advance(min(steps - done, workspace.free), basis)
        basis.combine(coefficients[done : process.steps], targets, accumulate=True)
        basis.clear()
    return targets
