"""X itself meets tol, and `relative_error` says how far off it is."""

import warnings

import numpy as np
import pytest
from exact_error import exact_error, exact_sylvester_error
from hard_equations import hard_equation
from scipy import sparse
from spectra import dense_residual, dense_solution, distance, laplacian, line

from lyapbench import ConvergenceWarning, solve_lyapunov, solve_sylvester

METHODS = ("adaptive", "adi", "auto")
PLAIN = {"backend": "plain", "threads": 1}
every_method = pytest.mark.parametrize("method", METHODS)


def quietly(solve, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return solve(*arguments, **PLAIN | options)


def assert_honest(solution, error, tol):
    assert error / 2 <= solution.relative_error <= max(tol, 10 * error)
    assert not solution.converged or max(error, solution.relative_error) <= tol
    if any("keeps the error of X above tol" in note for note in solution.notes):
        assert solution.residual <= tol < solution.relative_error


def assert_right(solution, error, tol):
    assert solution.converged and max(error, solution.relative_error) <= tol
    assert_honest(solution, error, tol)


def grounded_plate(ground, side=13):
    rod = line(side) - sparse.diags_array(np.eye(side)[0] + np.eye(side)[-1])
    return sparse.csr_array(sparse.kronsum(rod, rod) + sparse.diags_array(ground * np.eye(side**2)[0]))


def dipole(size, imbalance):
    return np.eye(size)[40] - (1 - imbalance) * np.eye(size)[41]


def test_the_exact_error_is_that_from_a_dense_solve():
    A, b = laplacian(6), np.arange(36.0)
    Z = solve_lyapunov(A, b, tol=1e-2, **PLAIN).Z
    assert exact_error(A, Z, b) == pytest.approx(distance(Z @ Z.T, dense_solution(A, b)), rel=1e-8)


@every_method
@pytest.mark.parametrize("seed", range(16))
def test_hard_equations(method, seed):
    A, B, E, tol, _ = hard_equation(seed)
    solution = quietly(solve_lyapunov, A, B, E=E, tol=tol, method=method)
    error = exact_error(A, solution.Z, B, E)
    assert_honest(solution, error, tol)
    assert error <= tol or any("rounding" in note for note in solution.notes)


@every_method
@pytest.mark.parametrize("backend", ["plain", "tuned"])
@pytest.mark.parametrize("as_function", [False, True])
def test_a_slow_mode_that_the_load_hardly_reaches(method, backend, as_function):
    A, b = grounded_plate(1e-7), dipole(169, 1e-3)
    solution = solve_lyapunov(A.__matmul__ if as_function else A, b, tol=1e-3, method=method, backend=backend)
    assert_right(solution, exact_error(A, solution.Z, b), 1e-3)


@pytest.mark.parametrize("inner", ["a function", "auto", "multigrid"])
@pytest.mark.parametrize(
    ("count", "side", "link", "ground", "node", "tol"),
    [(3, 9, 3e-5, 2e-4, 76, 1e-2), (5, 6, 7e-4, 0.35, 53, 1e-2), (3, 4, 7e-6, 3e-3, 17, 0.1)],
)
def test_plates_that_are_weakly_joined(inner, count, side, link, ground, node, tol):
    """Conjugate gradients rest before they find each plate's slow mode, and then seem to have converged."""
    A, size = sparse.block_diag([grounded_plate(0, side)] * count, format="lil"), side**2
    for joint in range(size, count * size, size):
        A[joint - 1 : joint + 1, joint - 1 : joint + 1] += link * np.array([[1, -1], [-1, 1]])
    A[0, 0] += ground
    A, b = sparse.csr_array(A), np.eye(count * size)[node] - 0.9 * np.eye(count * size)[node + 1]
    given, inner = (A.__matmul__, "auto") if inner == "a function" else (A, inner)
    solution = solve_lyapunov(given, b, tol=tol, method="adi", inner=inner, **PLAIN)
    assert_right(solution, exact_error(A, solution.Z, b), tol)


def test_a_slow_mode_that_the_coarse_grids_do_not_hold():
    A, B, E, tol, _ = hard_equation(11)
    solution = solve_lyapunov(A, B, E=E, tol=tol, inner="multigrid", **PLAIN)
    assert_right(solution, exact_error(A, solution.Z, B, E), tol)


@every_method
def test_a_tiny_column_can_carry_most_of_x(method):
    A, B = grounded_plate(1e-7), np.column_stack([dipole(169, 0), np.full(169, 1e-5)])
    solution = solve_lyapunov(A, B, tol=1e-4, method=method, **PLAIN)
    assert distance(dense_solution(A, B[:, 0]), dense_solution(A, B)) > 0.9
    assert_right(solution, exact_error(A, solution.Z, B), 1e-4)


@every_method
def test_no_much_smaller_rank_meets_both(method):
    A, b = line(200), np.eye(200)[70]
    Z = solve_lyapunov(A, b, tol=1e-5, method=method, **PLAIN).Z
    shorter = (Z @ np.linalg.svd(Z, full_matrices=False)[2].T)[:, :-1]
    assert dense_residual(A, shorter, b) > 1e-5 or exact_error(A, shorter, b) > 1e-5 / 2


@every_method
def test_rounding_is_measured_and_named(method):
    A, b = grounded_plate(1e-9) / 3, dipole(169, 1e-3)
    solution = quietly(solve_lyapunov, A, b, tol=1e-8, method=method)
    error = exact_error(A, solution.Z, b)
    assert solution.residual <= 1e-8
    assert_honest(solution, error, 1e-8)
    assert error <= 1e-8 or solution.notes[-1].startswith("rounding")


@every_method
def test_nothing_to_solve_has_no_error(method):
    assert solve_lyapunov(line(3), np.zeros(3), method=method).relative_error == 0


@pytest.mark.parametrize("b", [np.zeros(9), np.ones(9), np.eye(9)[:, :2]])
def test_a_published_method_has_no_estimate(b):
    assert solve_lyapunov(line(9), b, method="compress", **PLAIN).relative_error is None


@pytest.mark.parametrize("maxmem", [120, 30])
def test_going_on_for_the_error_never_loses_the_residual(maxmem):
    """On the way to the slow mode, the residual rises above tol again."""
    A, b, options = (
        grounded_plate(1e-6),
        dipole(169, 0.1),
        {"tol": 1e-3, "method": "adaptive", "maxmem": maxmem},
    )
    free = solve_lyapunov(A, b, **options, **PLAIN)
    met = next(check.matvecs for check in free.history if check.estimate < 5e-4)
    assert any(check.matvecs > met and check.estimate > 1e-3 for check in free.history)
    for cap in range(met, free.history[-2].matvecs, 7):
        solution = quietly(solve_lyapunov, A, b, max_matvecs=cap, **options)
        assert solution.status == "max-matvecs" and solution.residual <= 1e-3 and solution.matvecs <= cap
        assert solution.notes[-1].startswith("max_matvecs")


@pytest.mark.parametrize("B", [dipole(169, 1e-3), np.column_stack([dipole(169, 0), np.full(169, 1e-5)])])
def test_a_body_without_ground_keeps_its_residual_and_is_named(B):
    with pytest.warns(ConvergenceWarning, match="tol-missed.* and the error of X"):
        solution = solve_lyapunov(grounded_plate(0), B, tol=1e-3, method="adaptive", **PLAIN)
    assert solution.residual <= 1e-3 and solution.relative_error > 0.5
    assert "singular to working precision" in solution.notes[-1]


@pytest.mark.parametrize("cap", [20, 40, 60, 80])
@pytest.mark.parametrize("b", [np.eye(625)[200], np.linspace(0, 1, 625)])
def test_a_capped_run(cap, b):
    solution = quietly(solve_lyapunov, laplacian(25), b, tol=1e-12, method="adaptive", max_matvecs=cap)
    assert_honest(solution, exact_error(laplacian(25), solution.Z, b), 1e-12)


@pytest.mark.parametrize("maxmem", [5, 7, 24])
def test_a_small_budget_keeps_the_error_or_says_so(maxmem):
    A, b = line(300), dipole(300, 0)
    solution = quietly(solve_lyapunov, A, b, tol=1e-2, method="adaptive", maxmem=maxmem)
    error = exact_error(A, solution.Z, b)
    assert solution.residual <= 1e-2
    assert_honest(solution, error, 1e-2)
    assert error <= 1e-2 or (solution.notes[-1].startswith("maxmem") and solution.Z.shape[1] == maxmem - 2)


@pytest.mark.parametrize("seed", range(4))
def test_sylvester(seed):
    (A1, B1, _, tol, _), (A2, B2, *_) = hard_equation(seed), hard_equation(seed + 100)
    solution = quietly(solve_sylvester, A1, A2, B1[:, 0], B2[:, 0], tol=tol)
    error = exact_sylvester_error(A1, A2, solution.left, solution.right, B1[:, 0], B2[:, 0])
    assert_honest(solution, error, tol)
    assert error <= tol or any("rounding" in note for note in solution.notes)


@pytest.mark.parametrize("tol", [1e-11, 3e-12, 1e-12, 1e-13])
def test_the_status_of_a_sylvester_equation_allows_for_rounding(tol):
    A1, A2, c1, c2 = line(150) / 3, line(120) / 7, np.ones(150), np.linspace(1, 2, 120)
    solution = quietly(solve_sylvester, A1, A2, c1, c2, tol=tol)
    X = solution.left.astype(np.longdouble) @ solution.right.T
    residual = A1.toarray() @ X + X @ A2.toarray() - np.outer(c1, c2)
    exact = np.linalg.norm(residual) / np.linalg.norm(c1) / np.linalg.norm(c2)
    assert solution.residual == pytest.approx(exact, rel=0.01)
    assert solution.converged == (max(exact, solution.relative_error) <= tol)
