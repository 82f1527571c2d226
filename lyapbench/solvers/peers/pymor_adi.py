"""pyMOR's low-rank ADI, as it comes: its other shifts and SuperLU's other ordering were slower on meshes."""

import logging

from pymor.core.logger import log_levels
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation
from scipy import sparse

from lyapbench.operators.entries import is_diagonal
from lyapbench.solvers.request import Answer, Request


def solve(request: Request) -> Answer:
    """Solve by pyMOR's ADI. That solves AXEᵀ + EXAᵀ + BBᵀ = 0, so it gets −A.

    It stops on ‖w‖² for the residual wwᵀ, but is graded on wᵀE⁻¹w. A unit diagonal in E brings the two close.
    """
    A, E, B = request.equation.entries, request.equation.E, request.equation.B
    scale = sparse.eye_array(len(B)) if E is None else sparse.diags_array(E.diagonal() ** -0.5)
    mass = None if E is None or is_diagonal(E) else sparse.csc_matrix(scale @ E @ scale)
    equation = LyapunovEquation.from_matrices(sparse.csc_matrix(-scale @ A @ scale), mass, scale @ B)
    solver = ADILyapunovSolver(adi_tol=request.tol)

    def report(record: logging.LogRecord) -> bool:
        """Pass on a residual, which pyMOR tells to its log alone, and keep the line from being printed."""
        if record.getMessage().startswith("Relative residual"):
            request.report(float(record.getMessage().rpartition(":")[2]))
        return False

    solver.logger.addFilter(report)
    try:
        with log_levels({"pymor": "ERROR", solver.logger.name: "INFO"}):
            Z = scale @ equation.solve_lr(solver).to_numpy()
    finally:
        solver.logger.removeFilter(report)
    return Answer(Z.T, k=Z.shape[1] // B.shape[1], inner="direct", solves=Z.shape[1])
