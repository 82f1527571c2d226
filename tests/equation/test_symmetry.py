"""Asymmetry is found wherever it is, and the advice fits its kind."""

import re
import tracemalloc
from importlib.util import find_spec

import numpy as np
import pytest
import scipy
from scipy import sparse

from lyapbench import InputError, solve_lyapunov
from lyapbench.equation.checks import checked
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
    assert ("(A + A.T) / 2" in refusal(layout(LINE + size * SKEW))) == is_noise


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
