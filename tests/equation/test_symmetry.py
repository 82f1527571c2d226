"""Asymmetry is found wherever it is, and the advice fits its kind."""

import re
import tracemalloc
from importlib.util import find_spec

import numpy as np
import pytest
import scipy
from scipy import sparse

from lyapbench import InputError, reduce_model, solve_lyapunov, solve_sylvester
from lyapbench.equation.checks import checked
from lyapbench.equation.equation import Equation
from lyapbench.grading.error import as_exact, relative_error, trace_error
from lyapbench.machine.ranks import ALONE

N = 12
LINE = 2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
SKEW = np.eye(N, k=1) - np.eye(N, k=-1)
LOAD = np.r_[0, np.ones(N - 1)]

layouts = pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])


def refusal(A, E=None, B=LOAD):
    with pytest.raises(InputError, match="is not symmetric") as caught:
        solve_lyapunov(A, B, E=E, backend="plain", threads=1)
    return str(caught.value)


@layouts
@pytest.mark.parametrize("B", [LOAD, LOAD + 1])
@pytest.mark.parametrize("large", [1e3, 1e12, 1e30, 1e300])
def test_a_large_entry_does_not_hide_convection(layout, large, B):
    A = LINE + 0.9 * SKEW
    A[0, 0] = large
    message = refusal(layout(A), B=B)
    assert "9.0e-01" in message
    assert "/ 2" not in message
    assert refusal(LINE, layout(A)).startswith("E ")


@layouts
@pytest.mark.parametrize("large", [2, 1e30])
@pytest.mark.parametrize(("triangle", "side"), [(np.tril, "lower"), (np.triu, "upper")])
def test_one_triangle_is_named_and_the_advice_works(layout, large, triangle, side):
    whole = LINE.copy()
    whole[0, 0] = large
    A = layout(triangle(whole))
    message = refusal(A)
    assert re.search(f"only its {side} triangle.*--mirror", message)
    assert "/ 2" not in message
    advised = eval(message.partition("pass ")[2].rstrip("."), {"A": A, "scipy": scipy, "numpy": np})
    np.testing.assert_array_equal(sparse.csr_array(advised).toarray(), whole)
    assert f"E is not symmetric: only its {side} triangle" in refusal(LINE, A)


def test_a_triangle_in_red_black_order_does_not_pass_for_held_rows():
    order = np.r_[0:N:2, 1:N:2]
    assert "triangle" in refusal(np.tril(LINE[np.ix_(order, order)]), B=np.eye(N)[-1])


def test_replaced_columns_hold_nothing():
    A = LINE.copy()
    A[1:, 0] = 0
    assert "more than noise" in refusal(A)


@layouts
@pytest.mark.parametrize(("size", "is_noise"), [(1e-10, True), (1e-6, True), (1e-3, False)])
def test_averaging_is_advised_for_noise_only(layout, size, is_noise):
    assert ("(A + A.T) / 2" in refusal(layout(LINE + size * np.eye(N, k=2)))) == is_noise


@layouts
@pytest.mark.parametrize(("dtype", "size"), [(np.float64, 1e-12), (np.float32, 2e-7)])
@pytest.mark.parametrize("decades", [0, 12])
def test_rounding_is_averaged_out_in_any_units(layout, dtype, size, decades):
    units = np.outer(*[np.logspace(0, decades, N)] * 2)
    given = checked(layout((units * (LINE + size * SKEW)).astype(dtype)), None, LOAD, ALONE)
    assert abs(given.A - given.A.T).max() == 0
    np.testing.assert_allclose(sparse.csr_array(given.A).toarray(), units * LINE, rtol=size)


@pytest.mark.parametrize("value", [0.0, 1e-18])
def test_a_negligible_entry_on_one_side_leaves_a_symmetric_pattern(value):
    entries = sparse.coo_array(sparse.block_diag([[[1.0]], LINE[1:, 1:]]))
    A = sparse.csr_array((np.r_[entries.data, value], (np.r_[entries.row, 5], np.r_[entries.col, 0])))
    given = checked(A, None, LOAD + 1, ALONE)
    np.testing.assert_array_equal(given.A.indices, given.A.T.tocsr().indices)
    assert given.free is None


def test_clean_matrices_are_not_copied():
    A = sparse.diags_array([-1.0] * 15 + [40.0] + [-1.0] * 15, offsets=range(-15, 16), shape=(200_000,) * 2)
    A, B = sparse.csr_array(A), np.ones(200_000)
    tracemalloc.start()
    given = checked(A, A, B, ALONE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.may_share_memory(given.A.data, A.data)
    assert np.may_share_memory(given.E.indices, A.indices)
    assert peak < A.data.nbytes / 2


def test_averaging_a_replaced_row_is_never_advised():
    A = LINE + 1e-7 * SKEW
    A[0] = np.eye(N)[0]
    assert "before the boundary conditions" in refusal(A)


@pytest.mark.parametrize("A", [LINE + 0.9 * SKEW, np.tril(LINE)], ids=["convection", "triangle"])
def test_pymor_gets_back_what_a_large_entry_would_hide(require, monkeypatch, A):
    require(find_spec("pymor"), "pyMOR is not installed; it comes with the peers extra")
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    from lyapbench.pymor import LanczosLyapunovSolver

    A = A + np.diag(1e12 * np.eye(N)[0])
    solver, logged = LanczosLyapunovSolver(backend="plain"), []
    monkeypatch.setattr(solver.logger, "warning", logged.append)
    Z = LyapunovEquation.from_matrices(sparse.csc_array(-A), None, LOAD[:, None]).solve_lr(solver).to_numpy()
    assert "A is not symmetric" in logged[0]
    free = scipy.linalg.solve_continuous_lyapunov(A[1:, 1:], np.outer(LOAD[1:], LOAD[1:]))
    np.testing.assert_allclose((Z @ Z.T)[1:, 1:], free, atol=1e-3 * free.max())


def network(decades):
    """Two separate grids with loops, their capacities, and two loads, all divided by the capacities."""
    rng = np.random.default_rng(decades)
    grid = np.kron(LINE[:4, :4], np.eye(5)) + np.kron(np.eye(4), LINE[:5, :5])
    units = rng.uniform(1, 2, 20 + N)
    K = units[:, None] * scipy.linalg.block_diag(grid, LINE) * units
    capacities = 10 ** rng.uniform(0, decades, (20 + N, 1))
    return K / capacities, rng.standard_normal((20 + N, 2)) / capacities


@layouts
@pytest.mark.parametrize("method", ["auto", "adi", "compress"])
@pytest.mark.parametrize("E", [None, np.linspace(1, 3, 20 + N)], ids=["identity", "diagonal"])
def test_a_network_divided_by_its_capacities_is_solved_in_its_own_variables(layout, method, E):
    A, B = network(2)
    solution = solve_lyapunov(layout(A), B, E=E, tol=1e-10, method=method, backend="plain")
    mass = 1 if E is None else E[:, None]
    X = scipy.linalg.solve_continuous_lyapunov(A / mass, (B / mass) @ (B / mass).T)
    assert np.linalg.norm(solution.Z @ solution.Z.T - X) < 1e-7 * np.linalg.norm(X)
    assert any("scaling its rows" in note for note in solution.notes)


@pytest.mark.parametrize(("decades", "dtype"), [(1, np.float32), (1, float), (7, float)])
def test_the_matrices_of_a_state_space_object_are_reduced(require, decades, dtype):
    require(find_spec("control"), "python-control is not installed")
    import control

    A, B = network(decades)
    system = control.ss(-A, B, np.eye(len(A))[[3, 25]], [[0, 0.5], [0, 0]])
    matrices = system.A.astype(dtype), system.B, system.C, system.D
    small = reduce_model(*matrices, tol=1e-7, basis=True, exact=dtype is np.float32)
    field = np.linalg.solve(A, B)
    steady = -np.linalg.solve(small.A, small.B)
    np.testing.assert_allclose(
        small.C @ steady + small.D, system.C @ field + system.D, atol=1e-4 * abs(field).max()
    )
    np.testing.assert_allclose(system.C @ small.basis, small.C, atol=1e-6 * abs(small.C).max())


def test_scaling_goes_with_held_unknowns_and_a_preconditioner_for_the_given_matrix():
    A, B = network(3)
    A[0], B[0] = np.eye(len(A))[0], 0
    X = scipy.linalg.solve_continuous_lyapunov(A[1:, 1:], B[1:] @ B[1:].T)
    solution = solve_lyapunov(
        sparse.csr_array(A),
        B,
        tol=1e-10,
        method="adi",
        backend="plain",
        preconditioner=lambda shift: lambda x: np.linalg.solve(A + shift * np.eye(len(A)), x),
    )
    Z = solution.Z
    assert solution.converged
    assert not Z[0].any()
    assert np.linalg.norm(Z[1:] @ Z[1:].T - X) < 1e-7 * np.linalg.norm(X)


@pytest.mark.parametrize("method", ["auto", "adi", "adaptive", "compress"])
@pytest.mark.parametrize("decades", [0, 3, 6])
def test_scaled_rows_meet_tol_in_the_callers_variables(method, decades):
    A, B = network(decades) if decades else (LINE + 0.4 * SKEW.T, np.eye(N, 1))
    masses = np.linspace(1, 3, len(A))
    solution = solve_lyapunov(A, B, E=masses, tol=1e-4, method=method, maxmem=300)
    roots = np.sqrt(masses)[:, None]
    A, B, Z = A / roots / roots.T, B / roots, solution.Z * roots
    X = scipy.linalg.solve_continuous_lyapunov(A, B @ B.T)
    residual = A @ Z @ Z.T + Z @ Z.T @ A.T - B @ B.T
    assert solution.converged and "divide" not in " ".join(solution.notes).split()
    assert solution.residual == pytest.approx(np.linalg.norm(residual) / np.linalg.norm(B @ B.T), rel=1e-3)
    assert solution.unweighted_residual == pytest.approx(
        np.linalg.norm(roots * residual * roots.T) / np.linalg.norm(roots * B @ B.T * roots.T), rel=1e-3
    )
    if method != "compress":
        assert np.linalg.norm(Z @ Z.T - X) / np.linalg.norm(X) <= solution.relative_error <= 1e-4


def test_a_benchmark_measures_the_error_in_the_callers_variables_too():
    A, B = network(4)
    exact, Z = (solve_lyapunov(A, B, tol=tol).Z for tol in (1e-8, 1e-2))
    equation, X = Equation(A, B, backend="plain"), exact @ exact.T
    reference = as_exact(equation, exact.T.copy())
    error = relative_error(equation, reference, Z.T)
    assert trace_error(equation, reference, equation.E.diagonal() @ np.diag(X)) < 1e-12
    assert error == pytest.approx(np.linalg.norm(Z @ Z.T - X) / np.linalg.norm(X), rel=1e-6)


def test_what_no_scaling_makes_symmetric_is_refused():
    A, B = network(1)
    assert "more than noise" in refusal(A, np.eye(len(A)) + 0.1, B)
    with pytest.raises(InputError, match="A1 is not symmetric"):
        solve_sylvester(A, LINE, B[:, 0], LOAD)
    A[0, 1] *= 1.01
    assert "more than noise" in refusal(A, B=B)
