"""The constants of docs/theory.md, tried on other equations than those of `verify`."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import solve_continuous_lyapunov

from lyapbench.solvers.zolotarev import zolotarev_shifts
from lyapbench.theory.cases import Case, dense_solution
from lyapbench.theory.exact import exact_findings, rational_error, zolotarev_finding
from lyapbench.theory.findings import Verdict
from lyapbench.theory.finite import Roundoff
from lyapbench.theory.runs import decomposition


def findings(values, c, shifts, steps, reorthogonalised=True):
    case = Case("test", sparse.diags_array(values, format="csr"), c / np.linalg.norm(c), 1e-12, 1)
    run = decomposition(case, steps, reorthogonalised)
    return {finding.claim: finding for finding in exact_findings(case, run, np.asarray(shifts))}


def test_the_dense_solution_agrees_with_scipy():
    rng = np.random.default_rng(0)
    root, c = rng.standard_normal((30, 60)), rng.standard_normal(30)
    expected = solve_continuous_lyapunov(root @ root.T, np.outer(c, c))
    np.testing.assert_allclose(dense_solution(root @ root.T, c), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_raterr_is_the_maximum_for_any_shifts(seed):
    shifts = 10 ** np.random.default_rng(seed).uniform(-1, 5, 8)
    z = np.geomspace(1, 1e4, 100_001)[:, None]
    sampled = np.prod(((z - shifts) / (z + shifts)) ** 2, axis=1).max()
    assert rational_error(shifts, (1, 1e4)) == pytest.approx(sampled, rel=1e-6, abs=0)


def test_raterr_finds_a_maximum_between_two_zeros():
    assert rational_error(np.array([1.0, 9.0]), (1, 9)) == pytest.approx(1 / 16, rel=1e-14)  # at z = 3


@pytest.mark.parametrize("condition", [1.01, 10, 1e4, 1e8, 1e14])
@pytest.mark.parametrize("count", [1, 8, 60])
def test_the_poles_meet_the_zolotarev_bound(condition, count):
    finding = zolotarev_finding(zolotarev_shifts(1, condition, count), (1, condition))
    assert finding.verdict in (Verdict.HOLDS, Verdict.ROUNDING)
    if condition >= 1e4 and count == 60:
        assert finding.measured == pytest.approx(finding.bound, rel=1e-6, abs=0)


def test_the_documented_counterexample_to_the_proof_step():
    found = findings([1.0, 1.1, 1.21], np.ones(3), [1.1], steps=2, reorthogonalised=False)
    printed, correct = found["proof step, printed constant 2"], found["proof step, correct constant 4"]
    assert 2 * (printed.measured / printed.bound) ** 2 == pytest.approx(3.32, abs=0.01)
    assert printed.verdict is Verdict.MISPRINT
    assert correct.verdict is found["residual estimate"].verdict is Verdict.HOLDS


def test_near_condition_one_the_constant_4_and_the_sharper_bounds_are_attained():
    values = np.repeat([1.0, 1.001], 4) + 1e-8 * np.arange(8)
    found = findings(values, np.ones(8), [math.sqrt(values[0] * values[-1])], steps=2)
    for claim in "proof step, correct constant 4", "projection error, sharper", "residual estimate, sharper":
        assert 0.99 < found[claim].measured / found[claim].bound <= 1


def test_a_random_search_finds_no_other_counterexample():
    rng = np.random.default_rng(0)
    decided = 0
    for _ in range(200):
        condition, count = 1 + 10 ** rng.uniform(-1, 5), int(rng.integers(1, 5))
        values = condition ** np.append([0, 1], rng.beta(0.5, 0.5, 14))
        shifts = zolotarev_shifts(1, condition, count) * np.exp(rng.choice([0, 1]) * rng.normal(size=count))
        found = findings(values, 10 ** rng.uniform(-2, 0, 16), shifts, int(rng.integers(count + 1, 10)))
        del found["stopping rule meets tol"]  # these poles are not chosen for a tol
        assert [finding for finding in found.values() if finding.verdict is Verdict.BROKEN] == []
        decided += found["residual estimate"].verdict is Verdict.HOLDS
    assert decided > 150


def test_the_exact_bounds_do_not_apply_once_orthogonality_is_lost():
    found = findings(np.geomspace(1, 1e4, 80), np.ones(80), [10.0, 1e3], steps=70, reorthogonalised=False)
    assert {finding.unmet for finding in found.values()} == {"the basis is not orthonormal"}


def test_the_papers_smallest_laplacian_is_outside_the_finite_precision_theorems():
    side, steps, unit = 424, 658, 2.0**-53
    condition = math.tan(math.pi / (2 * side + 2)) ** -2
    roundoff = Roundoff(inner=2 * (side**2 + 4) * unit, step=24 * unit, norm=condition)
    assert roundoff.drift(steps + 1) == pytest.approx(276, abs=1)  # in units of λmin
