"""Sections 3 and 4 of the paper: compression, and bounds for a Lanczos process that loses orthogonality."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh

from lyapbench.arrays import EPSILON, Floats
from lyapbench.theory.cases import Case, norm, residual_norm
from lyapbench.theory.exact import rational_error
from lyapbench.theory.findings import Finding
from lyapbench.theory.runs import Decomposition, decomposition, most_steps, solved

_UNIT_ROUNDOFF = EPSILON / 2


@dataclass(frozen=True)
class Roundoff:
    """These are Paige's ε₀ for an inner product and ε₁ for a Lanczos step, with ‖A‖₂."""

    inner: float
    step: float
    norm: float

    def drift(self, steps: int) -> float:
        """Return M^{5/2}·ε₂·‖A‖, which is how far Ritz values can leave the spectrum."""
        return steps**2.5 * math.sqrt(2) * max(6 * self.inner, self.step) * self.norm


def roundoff_of(case: Case) -> Roundoff:
    """Return Paige's constants for the case's size and sparsity."""
    high, row_length = case.spectrum[1], int(np.diff(case.A.indptr).max())
    absolute_norm = float(eigvalsh(abs(case.A).toarray())[-1])
    inner, step = 2 * (len(case.c) + 4), 2 * (7 + row_length * absolute_norm / high)
    return Roundoff(inner * _UNIT_ROUNDOFF, step * _UNIT_ROUNDOFF, high)


def finite_findings(case: Case, run: Decomposition, shifts: Floats, compressed: Floats) -> list[Finding]:
    """Check the finite-precision theorems.

    `compressed` is the X that `compress` returned after the steps of `run`.
    """
    roundoff = roundoff_of(case)
    reference, _ = solved(case, "reference")
    return [
        Finding("compress equals reference", norm(compressed - reference), case.error_rounding),
        _relation(case, run, roundoff),
        _lanczos_theorem(case, run, roundoff, "finite-precision Lanczos"),
        # Only a long run brings the bound's first term down to its second.
        _lanczos_theorem(
            case, decomposition(case, most_steps(case)), roundoff, "finite-precision Lanczos, M = N - 2"
        ),
        _compression_theorem(case, run, roundoff, shifts, compressed),
    ]


def _relation(case: Case, run: Decomposition, roundoff: Roundoff) -> Finding:
    """Check the defect ‖F_M‖ of the Lanczos relation, on which both theorems rest."""
    defect = case.A @ run.basis - run.basis @ run.tridiagonal
    defect[:, -1] -= run.projection.coupling * run.vectors[:, -1]
    return Finding("Lanczos relation", norm(defect), math.sqrt(run.steps) * roundoff.step * roundoff.norm)


def _lanczos_theorem(case: Case, run: Decomposition, roundoff: Roundoff, claim: str) -> Finding:
    (low, high), steps, residual = case.spectrum, run.steps, _lanczos_residual(case, run)
    if unmet := _unmet(case, steps, roundoff):
        return Finding(claim, residual, None, unmet=unmet)
    least, largest = decomposition(case, steps + 1).projection.ritz_interval
    root = math.sqrt((largest + least) / (2 * least))
    growth = 1 + 2 * roundoff.inner
    c1 = growth * (steps + 1) * (4 + 4 * math.sqrt(2 * largest / least))
    c2 = math.sqrt(growth) * steps * high / (low - roundoff.drift(steps))
    bound = c1 * ((root - 1) / (root + 1)) ** steps + c2 * roundoff.step
    return Finding(claim, residual, bound, case.residual_rounding)


def _compression_theorem(
    case: Case, run: Decomposition, roundoff: Roundoff, shifts: Floats, compressed: Floats
) -> Finding:
    claim, residual = "finite-precision compression", residual_norm(case.A, compressed, case.c)
    if unmet := _unmet(case, run.steps, roundoff):
        return Finding(claim, residual, None, unmet=unmet)
    (low, high), drift = case.spectrum, roundoff.drift(run.steps)
    c3 = 2 * (1 + 2 * roundoff.inner) * run.steps * high / (low - drift)
    bound = _lanczos_residual(case, run) + c3 * rational_error(shifts, (low - drift, high + drift))
    return Finding(claim, residual, bound, case.residual_rounding)


def _lanczos_residual(case: Case, run: Decomposition) -> float:
    """Return ‖ρ_M‖, the residual norm of the Lanczos solution."""
    return residual_norm(case.A, run.lifted(run.projected_solution), case.c)


def _unmet(case: Case, steps: int, roundoff: Roundoff) -> str | None:
    low, needed = case.spectrum[0], roundoff.drift(steps + 1)
    return None if low > needed else f"needs λmin > (M+1)^2.5·ε₂·‖A‖ = {needed:.3g}, but λmin = {low:.3g}"
