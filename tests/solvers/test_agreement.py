"""Every solver against a dense solve, on ordinary problems and on the edges."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse
from spectra import dense, dense_residual, dense_solution, distance, laplacian, line, mass_matrix

from lyapbench import ConvergenceWarning, InputError, solve_lyapunov
from lyapbench.machine import memory
from lyapbench.solvers.lanczos.cycles import pole_count

METHODS = ["compress", "two-pass", "restart", "lanczos", "reference", "adaptive"]
every_method = pytest.mark.parametrize("method", METHODS)
both_backends = pytest.mark.parametrize("backend", ["tuned", "plain"])


def line_spectrum(size):
    angle = np.pi / (2 * size + 2)
    return 4 * np.sin(angle) ** 2, 4 * np.cos(angle) ** 2


def assert_solves(A, c, E=None, **options):
    solution = solve_lyapunov(A, c, E=E, **options)
    residual = dense_residual(A, solution.Z, c, E)
    assert solution.converged
    assert residual <= 1e-6
    assert solution.residual == pytest.approx(residual, rel=1e-3, abs=1e-12)
    # In the variables of E's Cholesky factor, the error is at most the residual over 2λmin.
    mass = np.eye(len(c)) if E is None else dense(E)
    lower = np.linalg.cholesky(mass)
    error = np.linalg.norm(lower.T @ (solution.Z @ solution.Z.T - dense_solution(A, c, E)) @ lower)
    smallest = scipy.linalg.eigvalsh(dense(A), mass, subset_by_index=[0, 0])[0]
    assert error <= 1e-6 * (c @ np.linalg.solve(mass, c)) / (2 * smallest)
    return solution


@every_method
@both_backends
@pytest.mark.parametrize("E", [None, sparse.diags_array(np.linspace(1, 5, 484)), mass_matrix(22)])
def test_it_agrees_with_a_dense_solve(method, backend, E):
    c = np.random.default_rng(0).standard_normal(484)
    assert_solves(laplacian(22), c, E, method=method, backend=backend, maxmem=70)


@every_method
@both_backends
@pytest.mark.parametrize("modes", [1, 3])
@pytest.mark.parametrize("spectrum", [None, (1, 300)])
def test_a_breakdown_ends_the_run(method, backend, modes, spectrum):
    c = np.zeros(300)
    c[[5, 100, 200][:modes]] = 1
    A = sparse.diags_array(np.arange(1.0, 301))
    solution = assert_solves(A, c, method=method, backend=backend, spectrum=spectrum)
    assert solution.matvecs <= 2 * modes


@every_method
def test_an_eigenvector_up_to_rounding(method):
    c = np.sin(np.pi * np.arange(1, 301) / 301)
    assert assert_solves(line(300), c, method=method, spectrum=line_spectrum(300)).matvecs <= 2


@every_method
@both_backends
@pytest.mark.parametrize("size", [1, 2, 17, 119, 120])
def test_n_is_not_above_maxmem(method, backend, size):
    assert_solves(line(size), np.cos(np.arange(size)), method=method, backend=backend)


@every_method
@pytest.mark.parametrize("spectrum", [None, (7, 7)])
def test_condition_one(method, spectrum):
    assert_solves(7 * sparse.eye_array(200), np.arange(200.0), method=method, spectrum=spectrum)


@every_method
@pytest.mark.parametrize("norm", [1e-9, 1e9])
def test_the_size_of_c_does_not_matter(method, norm):
    assert_solves(laplacian(30), np.full(900, norm / 30), method=method, maxmem=70)


@pytest.mark.parametrize("method", ["compress", "two-pass"])
def test_convergence_in_the_first_cycle(method):
    A = sparse.diags_array(np.linspace(1, 10, 500))
    assert len(assert_solves(A, np.ones(500), method=method).history) == 1


@both_backends
def test_one_step_between_compressions(backend):
    spectrum = line_spectrum(200)
    least = 2 * pole_count(spectrum, 1e-6) + 2
    options = {"method": "compress", "spectrum": spectrum, "backend": backend}
    history = assert_solves(line(200), np.ones(200), maxmem=least, **options).history
    assert {later.matvecs - earlier.matvecs for earlier, later in pairwise(history)} == {1}
    with pytest.raises(InputError, match=f"maxmem ≥ {least}"):
        solve_lyapunov(line(200), np.ones(200), maxmem=least - 1, **options)


@both_backends
@pytest.mark.parametrize("spectrum", [None, line_spectrum(600)])
def test_compress_and_two_pass_equal_the_reference(backend, spectrum):
    c = np.random.default_rng(1).standard_normal(600)
    options = {"backend": backend, "spectrum": spectrum, "tol": 1e-3, "maxmem": 100}
    reference, compress, two_pass = (
        solve_lyapunov(line(600), c, method=method, **options)
        for method in ("reference", "compress", "two-pass")
    )
    assert len(compress.history) > 5
    assert 2 * reference.matvecs == 2 * compress.matvecs == two_pass.matvecs
    assert distance(compress.Z @ compress.Z.T, reference.Z @ reference.Z.T) < 1e-9
    assert distance(two_pass.Z @ two_pass.Z.T, reference.Z @ reference.Z.T) < 1e-13
    assert "ignores maxmem" in reference.notes[0]


@every_method
def test_runs_repeat_bit_for_bit(method):
    A, c = laplacian(160), np.ones(160**2)
    first, second = (solve_lyapunov(A, c, method=method, tol=1e-2, maxmem=70, threads=2) for _ in range(2))
    assert np.array_equal(first.Z, second.Z)


@every_method
@pytest.mark.parametrize("cap", [1, 2, 9, 150])
def test_the_cap_holds(method, cap):
    A, c = line(900), np.ones(900)
    with pytest.warns(ConvergenceWarning, match="max_matvecs"):
        solution = solve_lyapunov(A, c, method=method, max_matvecs=cap)
    assert solution.status == "max-matvecs"
    assert solution.matvecs <= cap
    assert solution.residual == pytest.approx(dense_residual(A, solution.Z, c))


@pytest.mark.parametrize("method", ["lanczos", "reference"])
def test_the_whole_basis_does_not_grow_past_the_machine(method, monkeypatch):
    readings = iter([10**9, 10**9])
    monkeypatch.setattr(memory, "available_bytes", lambda: next(readings, 1000))
    with pytest.raises(InputError, match="of memory"):
        solve_lyapunov(line(900), np.ones(900), method=method)
