import importlib.util

import numpy as np
import pytest
from bench.harness import QUICK, invoke, one_line, saved
from scipy import linalg, sparse
from spectra import laplace_matrix

from lyapbench.equation.equation import Equation
from lyapbench.errors import InputError
from lyapbench.operators.factorisation import factoriser as factorisation
from lyapbench.problems.heat3d import heat3d
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request

PEERS = {name: solver for name, solver in SOLVERS.items() if solver.is_peer}


def installed(name, require):
    require(PEERS[name].obstacle() is None, f"the extra `{PEERS[name].extra}` is not installed")
    return PEERS[name]


@pytest.fixture(params=PEERS)
def peer(request, require):
    return installed(request.param, require)


@pytest.fixture(params=["cholmod-adi", "pardiso-adi"])
def direct_peer(request, require):
    return installed(request.param, require)


def solved(peer, A, E, b, tol=1e-11, threads=1):
    Z = peer.solve(Request(equation=Equation(A, b, E, backend="plain", threads=threads), tol=tol)).factor.T
    return Z @ Z.T


def dense_solution(A, E, B):
    values, V = linalg.eigh(A.toarray(), None if E is None else E.toarray())
    return V @ (V.T @ B @ B.T @ V / np.add.outer(values, values)) @ V.T


@pytest.mark.parametrize("mass", ["none", "diagonal", "sparse"])
@pytest.mark.parametrize("columns", [1, 3])
def test_a_peer_agrees_with_a_dense_solve(peer, mass, columns):
    A, b = laplace_matrix(2, 8), np.random.default_rng(1).standard_normal((64, columns))
    E = sparse.diags_array(np.geomspace(1, 100, 64))
    if mass == "sparse":  # with entries where A has none
        E = E + 0.3 * (sparse.eye_array(64, k=3) + sparse.eye_array(64, k=-3))
    E = None if mass == "none" else E
    X, exact = solved(peer, A, E, b), dense_solution(A, E, b)
    assert np.linalg.norm(X - exact) < 1e-8 * np.linalg.norm(exact)


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_a_direct_peer_meets_tol_in_the_error_too(direct_peer, tol, threads):
    A, E, B = heat3d(6)
    X, exact = solved(direct_peer, A, E, B, tol, threads), dense_solution(A, E, B)
    assert np.linalg.norm(X - exact) < tol * np.linalg.norm(exact)


def test_a_direct_peer_factorises_a_mass_that_is_too_hard_to_iterate_on(direct_peer):
    E, b = laplace_matrix(1, 200), np.random.default_rng(0).standard_normal((200, 1))
    A = E @ E + sparse.eye_array(200)
    X, exact = solved(direct_peer, A, E, b, 1e-8), dense_solution(A, E, b)
    assert np.linalg.norm(X - exact) < 1e-6 * np.linalg.norm(exact)


@pytest.mark.parametrize("A", [[[3.0]], [[2.0, 1.0], [1.0, 2.0]]])
def test_a_direct_peer_takes_the_smallest_equations(direct_peer, A):
    A, b = sparse.csr_array(A), np.ones((len(A), 1))
    np.testing.assert_allclose(solved(direct_peer, A, None, b), dense_solution(A, None, b), rtol=1e-9)


def test_a_direct_peer_names_an_indefinite_matrix(direct_peer):
    A = laplace_matrix(2, 8)
    with pytest.raises(InputError, match="A is indefinite or singular"):
        solved(direct_peer, A - A[0, 0] / 2 * sparse.eye_array(64), None, np.ones(64))


def test_nested_dissection_gives_the_same_solution(require, monkeypatch):
    peer, A = installed("cholmod-adi", require), laplace_matrix(3, 6)
    expected = solved(peer, A, None, np.ones(216))
    monkeypatch.setattr("lyapbench.operators.factorisation.fill.Fill.repays_dissection", True)
    orders, dissect = [], factorisation.nested_dissection
    monkeypatch.setattr(
        factorisation, "nested_dissection", lambda graph: orders.append(dissect(graph)) or orders[-1]
    )
    np.testing.assert_allclose(solved(peer, A, None, np.ones(216)), expected, rtol=1e-9)
    assert sorted(*orders) == list(range(216))


def test_a_peer_is_graded_on_the_transformed_equation(peer, data, tmp_path):
    result = invoke(
        "run", data / "formats" / "Rail371.mat", "--solver", peer.name, "--column", "all", "--out", tmp_path
    )
    [record] = saved(tmp_path)
    assert (result.exit_code, record.status, record.matvecs) == (0, "converged", None)
    assert (record.columns, record.method, record.inner) == (7, peer.name, "direct")
    assert 0 < 7 * record.k <= record.rank
    assert record.total_s == record.setup_s + record.time_s
    assert record.history[-1]["estimate"] <= record.tol < record.history[-2]["estimate"]
    assert record.relative_error > 0
    assert peer.package in record.environment["packages"]
    assert ("mkl" in record.environment["packages"]) == (peer.name == "pardiso-adi")


def test_an_absent_peer_is_skipped_with_the_reason(tmp_path, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "pymor" else find_spec(name)
    )
    run = ["run", "laplace4d", "--N", 25, *QUICK, "--out", tmp_path, "--solver", "pymor-adi"]
    assert invoke(*run).exit_code == 2
    result = invoke(*run, "--solver", "compress")
    assert result.exit_code == 0
    assert "Skipped pymor-adi: pymor is not installed" in one_line(result.stderr)
    assert [record.solver for record in saved(tmp_path)] == ["compress"]
