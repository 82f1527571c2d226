"""A B with dozens of columns, or with nearly as many as there are unknowns."""

import logging
import re

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner
from exact_error import exact_error
from meshes import dense_residuals
from scipy import sparse
from spectra import dense_solution, distance, laplacian, mass_matrix, with_spectrum

from lyapbench import ConvergenceWarning, InputError, reduce_model, solve_lyapunov
from lyapbench.cli import progress
from lyapbench.cli.main import main
from lyapbench.grading import residual
from lyapbench.machine import memory
from lyapbench.solvers.adi import growing_factor

A, E = laplacian(26), mass_matrix(26)
N = A.shape[0]


def sources(count):
    return np.eye(N)[:, np.random.default_rng(0).choice(N, count, replace=False)]


def assert_right(solution, B, E=E):
    assert solution.converged
    expected = dense_residuals(A, E, B, solution.Z)
    assert (solution.residual, solution.unweighted_residual) == pytest.approx(expected, rel=1e-3, abs=1e-13)
    assert distance(solution.Z @ solution.Z.T, dense_solution(A, B, E)) < 2e-6


@pytest.mark.parametrize(("backend", "inner"), [("tuned", "multigrid"), ("tuned", "direct"), ("plain", "cg")])
def test_thirty_sources_take_no_more_shifts_than_three_and_few_compressions(monkeypatch, backend, inner):
    compressions, compress = [], growing_factor.compressed
    monkeypatch.setattr(growing_factor, "compressed", lambda *a: compressions.append(1) or compress(*a))
    options = {"E": E, "backend": backend, "inner": inner, "maxmem": 20}
    wide = solve_lyapunov(A, sources(30), **options)
    assert_right(wide, sources(30))
    assert wide.Z.shape[1] > 200 and len(compressions) <= 2
    assert len(wide.history) <= len(solve_lyapunov(A, sources(3), **options).history) + 3


def test_converged_directions_get_no_more_solves():
    history = solve_lyapunov(A, sources(30), E=E, inner="direct").history
    columns = np.diff([check.matvecs for check in history])
    assert columns[0] == 30 and columns[-1] < 15


def test_the_unweighted_residual_from_single_precision(monkeypatch):
    monkeypatch.setattr(residual, "_SMALL", 0)
    solution = solve_lyapunov(A, sources(12), E=E)
    assert solution.unweighted_residual == pytest.approx(
        dense_residuals(A, E, sources(12), solution.Z)[1], rel=1e-5
    )


@pytest.mark.parametrize(("count", "mass"), [(60, E), (60, None), (500, E)])
def test_a_very_wide_b_goes_to_the_dense_method(count, mass):
    solution = solve_lyapunov(A, sources(count), E=mass)
    assert solution.method == "dense"
    assert_right(solution, sources(count), mass)


def test_a_singular_a_is_still_named_with_a_very_wide_b():
    with pytest.raises(InputError, match="A is not positive definite"):
        solve_lyapunov(A - sparse.diags_array(A.sum(axis=1)), sources(60), E=E)


def test_too_many_ports_are_refused_before_they_are_made_dense(monkeypatch):
    identity = sparse.eye_array(10**6)
    with pytest.raises(InputError, match="B has 1,000,000 ports, and at most 10,000"):
        solve_lyapunov(identity, identity)
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**9)
    for call in solve_lyapunov, reduce_model:
        with pytest.raises(InputError, match=r"the 500 ports of B needs .* GB of memory"):
            call(identity, sparse.eye_array(10**6, 500))


def test_a_long_call_prints_plain_lines_into_a_pipe(monkeypatch, tmp_path, caplog):
    scipy.io.savemat(tmp_path / "model.mat", {"A": A, "E": E, "B": sources(2)})
    arguments = ["solve", str(tmp_path / "model.mat"), "-o", str(tmp_path / "Z.npz")]
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 1e3)
    assert " s: " not in CliRunner().invoke(main, arguments).stderr
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    lines = CliRunner().invoke(main, arguments).stderr
    assert "\x1b" not in lines and re.search(r"^[\d.]+ s: \d+ matvecs, estimate", lines, re.MULTILINE)
    with caplog.at_level(logging.INFO, "lyapbench.stages"):
        solve_lyapunov(A, sources(2), E=E)
    assert caplog.messages[-1].startswith("checking a factor")


def test_auto_stops_at_the_floor_of_rounding_and_says_so():
    random = np.random.default_rng(0)
    stiff, B = with_spectrum(np.logspace(0, 12, 60), random), random.standard_normal((60, 3))
    with pytest.warns(ConvergenceWarning, match="below what rounding allows"):
        solution = solve_lyapunov(stiff, B, tol=1e-8)
    assert solution.matvecs < 30_000 and exact_error(stiff, solution.Z, B) < 1e-3


def test_a_real_model_with_49_sources(data):
    model = scipy.io.loadmat(data / "models" / "heaters.mat", spmatrix=False)
    K, M, B = model.get("A", model.get("K")), model.get("E", model.get("M")), model["B"]
    B = B.toarray() if sparse.issparse(B) else B
    solution = solve_lyapunov(K, B, E=M, threads=1)
    assert solution.converged and solution.backend == "tuned" and solution.k < 25
    # Multiplying the equation by A⁻¹ and taking the trace gives trace(EX) = trace(BᵀA⁻¹B) / 2.
    exact = np.sum(B * sparse.linalg.splu(K.tocsc(), "MMD_AT_PLUS_A").solve(B)) / 2
    assert np.sum(solution.Z * (M @ solution.Z)) == pytest.approx(exact, rel=1e-5)
