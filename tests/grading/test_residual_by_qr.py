import numpy as np
import pytest
from spectra import dense_residual, laplacian, line

from lyapbench.grading.grader import StandardFactor, grade
from lyapbench.grading.residual_by_qr import Side, lean_residual, residuals_by_rank
from lyapbench.operators.build import product_operator

pytestmark = pytest.mark.parametrize("backend", ["plain", "tuned"])


def true_residual(operator, factor, C):
    side = Side(operator, factor, C)
    return grade(StandardFactor(side, side), 1e-6, shorten=False).residual.weighted


def test_the_residual_matches_the_dense_one_and_is_not_counted(backend):
    A, rng = laplacian(25), np.random.default_rng(0)
    factor, C = rng.standard_normal((7, 625)), rng.standard_normal((2, 625))
    operator = product_operator(A, backend, 2)
    assert true_residual(operator, factor, C) == pytest.approx(dense_residual(A, factor.T, C.T), rel=1e-12)
    assert true_residual(operator, factor[:0], C) == 1
    assert operator.matvecs == 0


def test_both_ways_match_a_dense_sylvester_residual(backend):
    rng = np.random.default_rng(1)
    A1, A2 = laplacian(9), line(50)
    left, right = (
        Side(product_operator(A, backend, 1), rng.standard_normal((5, n)), rng.standard_normal((1, n)))
        for A, n in ((A1.toarray(), 81), (A2.toarray(), 50))
    )
    right.factor[4] = right.factor[0]
    X, C = left.factor.T @ right.factor, left.columns.T @ right.columns
    exact = np.linalg.norm(A1 @ X + X @ A2 - C) / np.linalg.norm(C)
    assert residuals_by_rank(left, right)[-1] == pytest.approx(exact, rel=1e-12)
    assert lean_residual(left, right, 5) == pytest.approx(exact, rel=1e-12)
