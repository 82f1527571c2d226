"""pyMOR's low-rank ADI, as it comes: its other shifts and SuperLU's other ordering were slower on meshes."""

import logging
from typing import Any

from pymor.core.logger import log_levels
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation
from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.operators.build import is_diagonal
from lyapbench.solvers.task import Outcome, Task


def solve(A: Matrix, E: Matrix | None, b: Floats, task: Task) -> Outcome:
    """pyMOR solves AXEᵀ + EXAᵀ + BBᵀ = 0, so it gets −A.

    It stops on ‖w‖² for the residual wwᵀ, but is graded on wᵀE⁻¹w. A unit diagonal in E brings the two close.
    """
    scale = sparse.eye_array(len(b)) if E is None else sparse.diags_array(E.diagonal() ** -0.5)
    mass = None if E is None or is_diagonal(E) else sparse.csc_matrix(scale @ E @ scale)
    equation = LyapunovEquation.from_matrices(
        sparse.csc_matrix(-scale @ A @ scale), mass, (scale @ b)[:, None]
    )
    solver = ADILyapunovSolver(adi_tol=task.tol)
    solver._logger = _Progress(task)
    with log_levels({"pymor": "ERROR"}):
        Z = scale @ equation.solve_lr(solver).to_numpy()
    return Outcome(Z.T, k=Z.shape[1])


class _Progress(logging.Logger):
    """pyMOR tells its residuals to its log alone."""

    def __init__(self, task: Task) -> None:
        super().__init__("pymor-adi", logging.ERROR)
        self._task = task

    def info(self, msg: object, *args: object, **kwargs: Any) -> None:
        if str(msg).startswith("Relative residual"):
            self._task.report(float(str(msg).rpartition(":")[2]))
