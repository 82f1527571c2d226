"""Section 2 of the paper: bounds that assume an orthonormal Lanczos basis."""

import math

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.operators.workspaces.rational_arnoldi import rational_basis
from lyapbench.solvers.lanczos.process.galerkin import rational_estimate, rational_solution
from lyapbench.solvers.zolotarev import Interval
from lyapbench.theory.cases import Case, dense_solution, lyapunov_image, norm, residual_norm
from lyapbench.theory.findings import Finding
from lyapbench.theory.runs import Decomposition, decomposition, most_steps

_BISECTIONS = 60  # These are more steps than a double has bits.
# This is relative. Each factor subtracts a rounded shift from a point near it.
_ROUNDING_PER_POLE = 200 * EPSILON

_ORTHONORMAL = 1000 * EPSILON  # A reorthogonalised basis stays well within this.


def rational_error(shifts: Floats, interval: Interval) -> float:
    """Return raterr, the maximum over the interval of ∏((z − shift)/(z + shift))², for positive shifts.

    Between two zeros its logarithm is concave in log z, so bisection on the slope finds every maximum.
    """
    edges = np.unique(np.clip(np.append(shifts, interval), *interval))
    left, right = edges[:-1], edges[1:]
    with np.errstate(divide="ignore", invalid="ignore"):  # A bracket may close in on a zero.
        for _ in range(_BISECTIONS):
            middle = np.sqrt(left * right)
            rising = (shifts / np.subtract.outer(middle**2, shifts**2)).sum(axis=1) > 0
            left, right = np.where(rising, middle, left), np.where(rising, right, middle)
    points = np.append(left, interval)[:, None]
    return float(np.prod(((points - shifts) / (points + shifts)) ** 2, axis=1).max())


def zolotarev_finding(shifts: Floats, interval: Interval) -> Finding:
    """Compare raterr with Zolotarev's bound 4·exp(−π²k / log(4κ)), for k `shifts`."""
    low, high = interval
    bound = 4 * math.exp(-(math.pi**2) * len(shifts) / math.log(4 * high / low))
    rounding = _ROUNDING_PER_POLE * len(shifts) * bound
    return Finding("Zolotarev bound", rational_error(shifts, interval), bound, rounding)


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
