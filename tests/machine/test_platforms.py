"""Other people's machines, simulated: no pymetis, and no pyamg."""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from scipy import sparse
from spectra import dense_residual, laplacian, mass_matrix

from lyapbench import solve_lyapunov
from lyapbench.operators.factorisation.superlu import sparse_cholesky

pytestmark = pytest.mark.usefixtures("tuned")

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("system", "machine", "wanted"),
    [
        ("linux", "x86_64", True),
        ("darwin", "arm64", True),
        ("linux", "aarch64", False),
        ("win32", "AMD64", False),
    ],
)
def test_pymetis_is_asked_for_only_where_it_has_a_wheel(system, machine, wanted):
    (pymetis,) = (Requirement(line) for line in PROJECT["project"]["dependencies"] if "pymetis" in line)
    assert pymetis.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == wanted


@pytest.mark.parametrize(("version", "wanted"), [("3.11", True), ("3.13", True), ("3.14", False)])
def test_pyamg_is_not_asked_for_where_python_may_be_free_threaded(version, wanted):
    (pyamg,) = (Requirement(line) for line in PROJECT["project"]["dependencies"] if "pyamg" in line)
    assert pyamg.marker.evaluate({"python_version": version, "platform_machine": "x86_64"}) == wanted


@pytest.mark.parametrize("backend", ["tuned", "plain"])
def test_a_full_mass_matrix_without_pymetis(monkeypatch, backend):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    A, E, c = laplacian(20), mass_matrix(20), np.ones(400)
    Z = solve_lyapunov(A, c, E=E, method="adaptive", backend=backend).Z
    assert dense_residual(A, Z, c, E) <= 1e-6


@pytest.mark.parametrize("backend", ["tuned", "plain"])
def test_multigrid_without_pyamg(monkeypatch, backend):
    A, c, options = laplacian(40), np.ones(1600), {"method": "adi", "inner": "multigrid", "backend": backend}
    with_pyamg = solve_lyapunov(A, c, **options)
    monkeypatch.setitem(sys.modules, "pyamg.aggregation", None)
    solution = solve_lyapunov(A, c, **options)
    assert dense_residual(A, solution.Z, c) <= 1e-6
    assert solution.matvecs < 1.5 * with_pyamg.matvecs


def test_the_order_without_pymetis_keeps_the_factor_sparse(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    side, shuffled = 60, np.random.default_rng(0).permutation(60**2)
    E = sparse.csr_array(laplacian(side)[shuffled][:, shuffled])
    lower, order = sparse_cholesky(E)
    assert abs(lower @ lower.T - E[order][:, order]).max() < 1e-13
    assert lower.nnz < side**3 / 3  # the band of the natural order has side³ entries
