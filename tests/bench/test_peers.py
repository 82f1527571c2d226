import importlib
import importlib.util

import numpy as np
import pytest
from bench.harness import QUICK, invoke, one_line, saved
from scipy import linalg, sparse
from spectra import laplace_matrix

from lyapbench.equation.equation import Equation
from lyapbench.operators.factorisation import factoriser as factorisation
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request

PEERS = {name: solver for name, solver in SOLVERS.items() if solver.is_peer}


@pytest.fixture(params=PEERS)
def peer(request, require):
    require(PEERS[request.param].obstacle() is None, "the extra `peers` is not installed")
    return PEERS[request.param]


def solved(module, A, E, b):
    Z = module.solve(Request(equation=Equation(A, b, E, backend="plain"), tol=1e-11)).factor.T
    return Z @ Z.T


@pytest.mark.parametrize("mass", ["none", "diagonal", "sparse"])
@pytest.mark.parametrize("columns", [1, 3])
def test_a_peer_agrees_with_a_dense_solve(peer, mass, columns):
    A, b = laplace_matrix(2, 8), np.random.default_rng(1).standard_normal((64, columns))
    E = sparse.diags_array(np.geomspace(1, 100, 64))
    if mass == "sparse":  # with entries where A has none
        E = E + 0.3 * (sparse.eye_array(64, k=3) + sparse.eye_array(64, k=-3))
    values, V = linalg.eigh(A.toarray(), None if mass == "none" else E.toarray())
    exact = V @ (V.T @ b @ b.T @ V / np.add.outer(values, values)) @ V.T
    X = solved(importlib.import_module(peer.module), A, None if mass == "none" else E, b)
    assert np.linalg.norm(X - exact) < 1e-8 * np.linalg.norm(exact)


def test_nested_dissection_gives_the_same_solution(require, monkeypatch):
    require(PEERS["cholmod-adi"].obstacle() is None, "the extra `peers` is not installed")
    module, A = importlib.import_module(PEERS["cholmod-adi"].module), laplace_matrix(3, 6)
    expected = solved(module, A, None, np.ones(216))
    monkeypatch.setattr("lyapbench.operators.factorisation.fill.Fill.repays_dissection", True)
    orders, dissect = [], factorisation.nested_dissection
    monkeypatch.setattr(
        factorisation, "nested_dissection", lambda graph: orders.append(dissect(graph)) or orders[-1]
    )
    np.testing.assert_allclose(solved(module, A, None, np.ones(216)), expected, rtol=1e-9)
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
    assert peer.package in record.environment["packages"]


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
