import re
import warnings
from functools import partial

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from spectra import (
    KINDS,
    dense_residual,
    dense_solution,
    distance,
    eigenvalues,
    laplacian,
    line,
    mass_matrix,
    with_spectrum,
)

import lyapbench
from lyapbench import ConvergenceWarning, InputError, solve_sylvester
from lyapbench.equation.equation import Equation
from lyapbench.solvers.lanczos import stopping
from lyapbench.solvers.lanczos.adaptive import adaptive
from lyapbench.solvers.lanczos.process import compressed as compressed_lanczos
from lyapbench.solvers.lanczos.stopping import GaveUp
from lyapbench.solvers.request import Request

solve_lyapunov = partial(lyapbench.solve_lyapunov, method="adaptive")
EPSILON = np.finfo(float).eps
A, C = laplacian(40), np.random.default_rng(0).standard_normal(1600)


def powers_of_ten(low, high):
    return st.integers(2 * low, 2 * high).map(lambda half: 10 ** (half / 2))


@settings(max_examples=120)
@given(
    kind=st.sampled_from(KINDS),
    size=st.sampled_from([5, 90, 130, 200]),
    condition=powers_of_ten(0, 8),
    tol=powers_of_ten(-14, -2),
    scales=st.tuples(powers_of_ten(-12, 12), powers_of_ten(-12, 12)),
    columns=st.sampled_from([1, 1, 3]),
    seed=st.integers(0, 1000),
)
def test_converged_is_true_and_is_reached_where_rounding_allows(
    kind, size, condition, tol, scales, columns, seed
):
    rng = np.random.default_rng(seed)
    matrix = scales[0] * with_spectrum(eigenvalues(kind, size, condition, rng), rng)
    B = scales[1] * rng.standard_normal((size, columns))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        solution = solve_lyapunov(matrix, B, tol=tol, threads=1)
    if solution.converged:
        assert dense_residual(matrix, solution.Z, B) <= tol
    rounding = (
        EPSILON
        * np.linalg.norm(matrix, 2)
        * np.linalg.norm(dense_solution(matrix, B))
        / np.linalg.norm(B.T @ B)
    )
    beyond_the_grader = tol < 100 * EPSILON and solution.residual <= tol  # its bound comes to some 40ε
    assert solution.converged or tol < 20 * rounding or beyond_the_grader


@pytest.mark.parametrize("spectrum", [(1.0, 8.0), (1e-3, 1.0)])
def test_a_wrong_spectrum_costs_nothing(spectrum):
    solution = solve_lyapunov(A, C, spectrum=spectrum)
    assert solution.converged
    assert solution.matvecs == solve_lyapunov(A, C).matvecs
    assert "spectrum is wrong" in solution.notes[0]


def test_below_the_rounding_floor_it_stops_soon():
    with pytest.warns(ConvergenceWarning, match="rounding"):
        solution = solve_lyapunov(A, C, tol=1e-30)
    assert solution.status == "tol-missed"
    assert dense_residual(A, solution.Z, C) < 1e-13
    assert solution.matvecs < 1.5 * solve_lyapunov(A, C, tol=1e-12).matvecs


def one_slow_mode(seed):
    """κ = 2e11, from one eigenvalue far below the rest. A run that goes on too long finds it twice."""
    rng = np.random.default_rng(seed)
    values = np.append(1, 2e11 * np.sin(np.linspace(0.01, 1.56, 137)) ** 2)
    return with_spectrum(values, rng), rng.standard_normal(138)


@pytest.mark.filterwarnings("ignore::lyapbench.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_tol_below_rounding_gives_no_worse_a_factor(seed):
    matrix, c = one_slow_mode(seed)
    rounding = 2 * EPSILON * 2e11 * np.linalg.norm(dense_solution(matrix, c)) / (c @ c)
    loose, *tight = (
        solve_lyapunov(matrix, c, tol=share * rounding, threads=1) for share in (10, 1e-3, 1e-4, 1e-5, 1e-6)
    )
    assert loose.residual <= 10 * rounding
    for solution in tight:
        assert dense_residual(matrix, solution.Z, c) <= min(loose.residual, 3 * rounding)
        assert any("rounding" in note for note in solution.notes)


def test_inexact_products_are_not_called_rounding():
    with pytest.warns(ConvergenceWarning, match="less exact") as warned:
        solve_lyapunov(lambda x: (A @ x).astype(np.float32), C, tol=1e-11)
    assert "what rounding allows" not in str(warned[0].message)


def test_a_capped_run_keeps_what_it_has_found():
    matrix, c = line(900), np.ones(900)
    with pytest.warns(ConvergenceWarning):
        ours, whole = (
            solve_lyapunov(matrix, c, method=name, max_matvecs=300).Z for name in ("adaptive", "lanczos")
        )
    assert distance(ours @ ours.T, whole @ whole.T) < 1e-5


def test_it_stops_near_the_step_where_tol_is_met():
    c = 10 + C  # of one sign, so that no slow mode can hide
    steps = solve_lyapunov(A, c).history[-1].matvecs
    with pytest.warns(ConvergenceWarning):
        solve_lyapunov(A, c, method="lanczos", max_matvecs=int(0.95 * steps))


def test_giving_up_costs_no_further_product():
    request = Request(equation=Equation(A, C), tol=1e-6, maxmem=120, max_matvecs=1000)
    told = []
    with pytest.raises(GaveUp) as ended:
        adaptive(request, give_up=lambda *progress: told.append(progress) or progress[0] >= 24)
    _, (low, high), estimate = told[-1]
    assert request.matvecs == ended.value.steps == 24
    assert 0 < low < high < 8
    assert estimate == request.history[-1].estimate


def test_no_smaller_rank_meets_tol():
    Z = solve_lyapunov(A, C).Z
    u, values, _ = np.linalg.svd(Z, full_matrices=False)
    assert dense_residual(A, (u * values)[:, :-1], C) > 1e-6 >= dense_residual(A, Z, C)


def test_converged_poles_retire(monkeypatch):
    kept, select = [], compressed_lanczos.needed_space

    def spy(*arguments):
        kept.append(len((result := select(*arguments))[0]))
        return result

    monkeypatch.setattr(compressed_lanczos, "needed_space", spy)
    assert solve_lyapunov(laplacian(150), np.ones(150**2), maxmem=60).converged
    assert kept[-1] < max(kept)


@pytest.mark.parametrize("backend", ["tuned", "plain"])
def test_a_small_budget_takes_two_passes_or_is_named(backend):
    with pytest.raises(InputError, match="maxmem ≥") as refusal:
        solve_lyapunov(A, C, maxmem=6, backend=backend)
    needed = int(re.search(r"maxmem ≥ (\d+)", str(refusal.value))[1])
    solution = solve_lyapunov(A, C, maxmem=needed, backend=backend)
    assert "two passes" in solution.notes[0]
    assert needed <= solution.Z.shape[1] + 6
    assert solution.residual == pytest.approx(dense_residual(A, solution.Z, C), rel=1e-4)
    assert solution.converged


@pytest.mark.parametrize(
    ("most_lost", "note"), [(stopping._MOST_LOST, "two passes"), (np.inf, "another pass")]
)
def test_a_spoiled_compression_is_found_and_repaired(monkeypatch, most_lost, note):
    monkeypatch.setattr(stopping, "_MOST_LOST", most_lost)
    monkeypatch.setattr(compressed_lanczos, "_COMPRESSION_SHARE", 1e4)
    solution = solve_lyapunov(A, C, maxmem=50)
    assert note in solution.notes[0]
    assert solution.converged
    assert dense_residual(A, solution.Z, C) <= 1e-6


@pytest.mark.parametrize("method", ["adaptive", "compress"])
@pytest.mark.parametrize("E", [None, mass_matrix(20)])
def test_zero_repeated_and_differently_scaled_columns(method, E):
    first, second, third = np.random.default_rng(1).standard_normal((3, 400))
    B = np.column_stack([first, 0 * first, first, 0.1 * second, 1e-12 * third])
    solution = solve_lyapunov(laplacian(20), B, E=E, method=method)
    assert solution.converged
    assert solution.residual == pytest.approx(dense_residual(laplacian(20), solution.Z, B, E), rel=1e-3)
    assert distance(solution.Z @ solution.Z.T, dense_solution(laplacian(20), B, E)) < 1e-5
    assert solution.matvecs < 2.5 * solve_lyapunov(laplacian(20), first, E=E, method=method).matvecs
    assert solution.history[-1].matvecs <= solution.matvecs


def test_more_columns_than_rows():
    B = np.random.default_rng(2).standard_normal((6, 10))
    solution = solve_lyapunov(line(6), B)
    assert solution.Z.shape[1] <= 6
    assert dense_residual(line(6), solution.Z, B) <= 1e-6


@pytest.mark.parametrize("maxmem", [120, 50, 18])
@pytest.mark.parametrize(
    ("A1", "A2"),
    [
        (laplacian(25), line(300)),
        (1e4 * line(400), laplacian(12)),
        (line(1), line(250)),
        (sparse.diags_array(np.geomspace(1e-3, 1, 300)), 5 * sparse.eye_array(40)),
    ],
)
def test_sylvester_agrees_with_a_dense_solve(A1, A2, maxmem):
    c1, c2 = np.ones(A1.shape[0]), 1e-7 * np.linspace(1, 2, A2.shape[0])
    solution = solve_sylvester(A1, A2, c1, c2, tol=1e-5, maxmem=maxmem)
    X, right_hand_side = solution.left @ solution.right.T, np.outer(c1, c2)
    assert solution.converged
    assert solution.residual == pytest.approx(distance(A1 @ X + X @ A2, right_hand_side), rel=1e-3, abs=1e-10)
    assert distance(X, scipy.linalg.solve_sylvester(A1.toarray(), A2.toarray(), right_hand_side)) < 1e-4


def test_sylvester_with_a_cap_or_nothing_to_solve():
    with pytest.warns(ConvergenceWarning):
        capped = solve_sylvester(line(500), line(400), np.ones(500), np.ones(400), max_matvecs=51)
    assert (capped.status, capped.matvecs) == ("max-matvecs", 51)
    empty = solve_sylvester(line(5), line(4), np.ones(5), np.zeros(4))
    assert (empty.left.shape, empty.right.shape, empty.converged) == ((5, 0), (4, 0), True)
