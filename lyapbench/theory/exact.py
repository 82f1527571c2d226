"""Section 2 of the paper: bounds that assume an orthonormal Lanczos basis."""

import math

from lyapbench.arrays import EPSILON, Floats
from lyapbench.operators.workspaces.rational_arnoldi import rational_basis
from lyapbench.solvers.lanczos.process.projected_equation import rational_estimate, rational_solution
from lyapbench.theory.cases import Case
from lyapbench.theory.dense import dense_solution, lyapunov_image, norm, residual_norm
from lyapbench.theory.findings import Finding
from lyapbench.theory.poles import rational_error
from lyapbench.theory.runs import Decomposition, decomposition, most_steps

_ORTHONORMAL = 1000 * EPSILON  # A reorthogonalised basis stays well within this.


def _rational_space(run: Decomposition, shifts: Floats) -> Floats:
    S = run.projection
    return rational_basis(S.diagonal, S.couplings, [S.start], shifts)


def stopped_run(case: Case, shifts: Floats) -> Decomposition:
    """Return a reorthogonalised run to the first cycle whose estimate meets tol/2."""
    for steps in range(2 * len(shifts) + case.cycle, most_steps(case) + 1, case.cycle):
        run = decomposition(case, steps, reorthogonalised=True)
        if rational_estimate(run.projection, _rational_space(run, shifts))[0] <= case.tol / 2:
            break
    return run


def exact_findings(case: Case, run: Decomposition, shifts: Floats) -> list[Finding]:
    """Compare the errors of `run`, with the poles −`shifts`, with each bound of the paper's Section 2."""
    (low, high), condition = case.spectrum, case.condition
    raterr = rational_error(shifts, case.spectrum)
    estimate = rational_estimate(run.projection, _rational_space(run, shifts))[0]
    factor = rational_solution(run.projection, _rational_space(run, shifts))
    difference = factor @ factor.T - run.projected_solution  # D = UYUᵀ − X_M
    gap, gap_image = norm(difference), norm(lyapunov_image(run.tridiagonal, difference))

    exact = dense_solution(case.A.toarray(), case.c)
    lanczos, reference = run.lifted(run.projected_solution), run.lifted(factor @ factor.T)
    lanczos_error, error = norm(exact - lanczos), norm(exact - reference)
    lanczos_residual, residual = (residual_norm(case.A, X, case.c) for X in (lanczos, reference))
    outside = math.sqrt(2) * estimate  # This is the residual's part beyond the Krylov space.

    skewed = None if run.orthogonality_loss <= _ORTHONORMAL else "the basis is not orthonormal"
    unfinished = None if estimate <= case.tol / 2 else "the estimate did not reach tol/2"

    def on_error(claim: str, measured: float, bound: float) -> Finding:
        return Finding(claim, measured, bound, case.error_rounding, skewed)

    def on_residual(claim: str, bound: float, unmet: str | None = None) -> Finding:
        return Finding(claim, residual, bound, case.residual_rounding, skewed or unmet)

    def on_proof_step(claim: str, constant: int, misprinted: bool) -> Finding:
        bound = math.sqrt(constant) * high * gap
        return Finding(claim, gap_image, bound, case.residual_rounding, skewed, misprinted)

    return [
        on_error("projection error", gap, raterr / low),
        on_error("projection error, sharper", gap, raterr / (2 * low)),
        on_error("error against Lanczos", error, lanczos_error + raterr / low),
        on_residual("residual against Lanczos", lanczos_residual + 2 * condition * raterr),
        on_residual("residual estimate", math.hypot(outside, math.sqrt(2) * condition * raterr)),
        on_residual("residual estimate, sharper", math.hypot(outside, math.sqrt(condition) * raterr)),
        on_proof_step("proof step, printed constant 2", 2, misprinted=True),
        on_proof_step("proof step, correct constant 4", 4, misprinted=False),
        on_residual("stopping rule meets tol", case.tol, unfinished),
    ]
