"""The messages for a mass that is singular or too large, each followed to its end."""

import re
import textwrap

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
import skfem
from scipy import sparse
from skfem.models import laplace, mass
from spectra import dense_residual, laplacian, mass_matrix

from lyapbench import InputError, solve_lyapunov
from lyapbench.errors import NotEnoughMemory
from lyapbench.operators.factorisation import factoriser, libraries, superlu


def refusal(A, B, E, **options):
    with pytest.raises(InputError) as raised:
        solve_lyapunov(A, B, E=E, backend="plain", **options)
    return str(raised.value)


def cantilever(elements):
    """Euler-Bernoulli elements, with a deflection and a rotation at each node. Only deflections have mass."""
    element = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    A = np.zeros((2 * elements + 2,) * 2)
    for first in range(0, 2 * elements, 2):
        A[first : first + 4, first : first + 4] += element
    return sparse.csr_array(A[2:, 2:]), sparse.diags_array(np.tile([2.0, 0.0], elements), format="csr")


@pytest.mark.parametrize("loaded", [[-2], [-1], [3, 4]], ids=["force", "moment", "both"])
def test_condensing_unknowns_without_mass_gives_the_limit_of_small_masses(loaded):
    A, E = cantilever(4)
    B = np.eye(8)[:, loaded]
    message = refusal(A, B, E)
    assert "without mass (4)" in message
    names = {"A": A, "E": E, "B": B, "scipy": scipy}
    exec(textwrap.dedent("\n".join(re.findall(r"^    .*", message, re.MULTILINE))), names)
    Z, m = solve_lyapunov(names["A"], names["B"], E=names["E"], tol=1e-10, backend="plain").Z, names["m"]

    rates, modes = scipy.linalg.eigh(A.toarray(), np.diag(E.diagonal() + 1e-8))
    limit = modes @ (modes.T @ B @ B.T @ modes / np.add.outer(rates, rates)) @ modes.T
    np.testing.assert_allclose(Z @ Z.T, limit[m][:, m], rtol=1e-4)
    if not B[~m].any():
        others = eval(re.search("the rows (.*?),", message)[1], names | {"Z": Z})
        np.testing.assert_allclose(others @ others.T, limit[~m][:, ~m], rtol=1e-4)


def test_a_zero_mass_with_couplings_is_not_condensed():
    A, E = cantilever(4)
    assert "condensation" not in refusal(
        A, np.ones(8), E + sparse.diags_array([0.1, 0.1], offsets=[-1, 1], shape=(8, 8))
    )


def lumped_as_told(message, E):
    return eval(re.search(r"E\.diagonal\(\) \*.*?\.diagonal\(\)\.sum\(\)", message)[0], {"E": E})


def gramian(A, B, E):
    Z = solve_lyapunov(A, B, E=E, backend="plain").Z
    return Z @ Z.T


@pytest.mark.parametrize("method", ["auto", "compress"])
def test_both_remedies_for_reduced_integration_agree(method):
    mesh = skfem.MeshQuad().refined(3)
    full = skfem.Basis(mesh, skfem.ElementQuad1())
    one_point = skfem.Basis(mesh, skfem.ElementQuad1(), quadrature=(np.full((2, 1), 0.5), np.ones(1)))
    consistent, reduced = mass.assemble(full), mass.assemble(one_point)
    A, B = laplace.assemble(full) + consistent, consistent @ full.doflocs[0]
    message = refusal(A, B, reduced, method=method)
    assert re.search("reduced integration.*fully integrated element, or lump E", message)
    expected = gramian(A, B, consistent)
    assert np.linalg.norm(gramian(A, B, lumped_as_told(message, reduced)) - expected) < 0.02 * np.linalg.norm(
        expected
    )


def test_the_lumping_for_quadratic_elements_is_positive():
    basis = skfem.Basis(skfem.MeshTet().refined(1), skfem.ElementTetP2())
    E = mass.assemble(basis)
    A, B = laplace.assemble(basis) + E, E @ basis.doflocs[0]
    masses, expected = lumped_as_told(refusal(A, B, E.sum(axis=1)), E), gramian(A, B, E)
    assert np.linalg.norm(gramian(A, B, masses) - expected) < 0.05 * np.linalg.norm(expected)


@pytest.mark.parametrize("limit", ["_MOST_ROWS", "_MOST_NONZEROS"])
@pytest.mark.parametrize(
    ("options", "advice", "followed"),
    [
        ({"method": "compress"}, "^E is .* method adi", {"method": "adi"}),
        ({"method": "adi", "inner": "direct"}, r"^A \+ pE is .* cg or", {"method": "adi", "inner": "cg"}),
    ],
)
def test_superlus_limits_are_named_before_any_work(monkeypatch, limit, options, advice, followed):
    monkeypatch.setattr(superlu, limit, 99)
    monkeypatch.setattr(libraries, "is_installed", lambda package: False)
    for module in superlu, factoriser:
        monkeypatch.delattr(module, "nested_dissection")
    A, E, c = laplacian(10), mass_matrix(10), np.ones(100)
    with pytest.raises(NotEnoughMemory, match=advice) as raised:
        solve_lyapunov(A, c, E=E, backend="plain", **options)
    assert "32-bit" in str(raised.value)
    assert dense_residual(A, solve_lyapunov(A, c, E=E, backend="plain", **followed).Z, c, E) <= 1e-6
