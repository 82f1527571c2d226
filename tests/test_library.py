"""What the library takes, and what it refuses."""

import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from spectra import dense_residual, laplacian, line, mass_matrix

import lyapbench
from lyapbench import InputError, solve_lyapunov, solve_sylvester

A, C = laplacian(15), np.arange(225.0) % 7
BUFFER = np.empty(225)


def into_buffer(x):
    BUFFER[:] = A @ x
    return BUFFER


def in_place(x):
    x[:] = A @ x
    return x


def noisy(matrix):
    matrix = matrix.copy()
    matrix.data *= 1 + 2e-16 * np.random.default_rng(0).standard_normal(matrix.nnz)
    return matrix


@pytest.mark.parametrize(
    "given",
    [
        *(A.asformat(name) for name in ("csc", "coo", "lil", "dok", "dia", "bsr")),
        sparse.csr_matrix(A),
        A.astype(np.int8),
        A.astype(np.float32),
        A.toarray(),
        A.toarray().tolist(),
        sparse.csr_matrix(A).todense(),
        noisy(A),
        aslinearoperator(A),
        lambda x: (A @ x)[:, None],
        into_buffer,
        in_place,
    ],
)
@pytest.mark.parametrize(
    "E", [None, np.linspace(1, 2, 225), mass_matrix(15).toarray()], ids=["", "diagonal", "full"]
)
def test_every_form_of_a(given, E):
    solution = solve_lyapunov(given, C, E=E)
    assert dense_residual(A, solution.Z, C, np.diag(E) if np.ndim(E) == 1 else E) <= 1e-6


@pytest.mark.parametrize("B", [C[:, None], C[None], C.astype(int), list(C), sparse.csc_array(C[:, None])])
def test_every_form_of_b(B):
    np.testing.assert_array_equal(solve_lyapunov(A, B).Z, solve_lyapunov(A, C).Z)


def test_a_callable_that_returns_its_argument():
    Z = solve_lyapunov(lambda x: x, C).Z
    np.testing.assert_allclose(Z @ Z.T, np.outer(C, C) / 2, atol=1e-12)


@pytest.mark.parametrize("B", [np.zeros(225), np.zeros((225, 3)), np.zeros((225, 0))])
def test_a_zero_b_gives_an_empty_factor(B):
    solution = solve_lyapunov(A, B)
    assert (solution.Z.shape, solution.status, solution.residual) == ((225, 0), "converged", 0)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_b_beyond_the_range_of_its_square(scale):
    assert dense_residual(A, solve_lyapunov(A, scale * C).Z / scale, C) <= 1e-6


def test_the_callers_arrays_are_not_changed():
    unsorted = sparse.csr_array((A.data[::-1].copy(), A.indices[::-1].copy(), A.nnz - A.indptr[::-1]))[::-1]
    arrays = unsorted, mass_matrix(15), np.column_stack([C, C**2])
    before = [array.copy() for array in (unsorted.indices, unsorted.data, arrays[1].data, arrays[2])]
    assert solve_lyapunov(unsorted, arrays[2], E=arrays[1]).converged
    assert solve_lyapunov(unsorted, arrays[2]).converged
    for old, new in zip(before, (unsorted.indices, unsorted.data, arrays[1].data, arrays[2]), strict=True):
        np.testing.assert_array_equal(old, new)


def test_the_callback_sees_the_history_and_the_result_can_be_pickled():
    seen = []
    solution = pickle.loads(pickle.dumps(solve_lyapunov(A, C, callback=seen.append)))
    assert seen == solution.history
    assert seen[-1].estimate <= 1e-6 < seen[0].estimate


def test_solves_side_by_side():
    big, c = laplacian(200), np.ones(40000)
    with ThreadPoolExecutor(3) as pool:
        factors = list(pool.map(lambda _: solve_lyapunov(big, c, tol=1e-2, threads=2).Z, range(3)))
    assert all(np.array_equal(factor, factors[0]) for factor in factors)


def nan_later():
    calls = iter(range(20))
    return lambda x: A @ x if next(calls, None) is not None else x * np.nan


def changed(matrix, row, column, value):
    matrix = matrix.tolil().astype(type(value))
    matrix[row, column] = value
    return matrix


NEUMANN = A - sparse.diags_array(A.sum(axis=1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"A": changed(A, 0, 2, -0.04)}, r"not symmetric.*1\.0e-02"),
        ({"A": aslinearoperator(changed(A, 0, 1, -1.04))}, "not symmetric"),
        ({"A": -A}, "pass -A"),
        ({"A": lambda x: -A @ x}, "pass -A"),
        ({"A": A - sparse.eye_array(225)}, "indefinite"),
        ({"A": changed(A, 3, 3, -1.0)}, "indefinite"),
        ({"A": NEUMANN}, "singular"),
        ({"A": 0 * A}, "singular"),
        ({"A": lambda x: 0 * x}, "singular"),
        ({"A": changed(A, 0, 0, np.nan)}, "NaN or Inf"),
        ({"A": nan_later}, "NaN or Inf"),
        ({"A": 1j * A}, "complex"),
        ({"A": lambda x: 1j * x}, "complex"),
        ({"A": lambda x: x[1:]}, "shape"),
        ({"A": lambda x: None}, "returned None"),
        ({"A": A[:, 1:]}, "square"),
        ({"A": "A.mtx"}, "not str"),
        ({"A": 1e200 * A}, "Rescale"),
        ({"A": 1e-200 * A}, "Rescale"),
        ({"B": C[1:]}, "225 rows"),
        ({"B": np.array([C, C])}, "B.T"),
        ({"B": C + np.inf}, "NaN or Inf"),
        ({"B": 1j * C}, "complex"),
        ({"E": -mass_matrix(15)}, "E is not positive definite"),
        ({"E": A - sparse.eye_array(225)}, "E is not positive definite"),
        ({"E": NEUMANN}, "E is not positive definite"),
        ({"E": np.arange(225)}, "E is not positive definite"),
        ({"E": changed(A, 0, 1, 0.0)}, "E is not symmetric"),
        ({"E": line(4)}, "225 rows"),
        ({"E": aslinearoperator(A)}, "factorised"),
    ],
)
@pytest.mark.parametrize("method", ["adaptive", "compress", "two-pass", "restart"])
def test_a_bad_equation_is_refused_with_its_cause(arguments, cause, method):
    arguments = {"A": A, "B": C, **arguments}
    if arguments["A"] is nan_later:
        arguments["A"] = nan_later()
    with pytest.raises(InputError, match=cause):
        solve_lyapunov(**arguments, method=method)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *(("tol", value) for value in (0, -1, np.nan, np.inf, "1e-6")),
        *(("maxmem", value) for value in (3, 50.5, None)),
        *(("spectrum", value) for value in ((0, 1), (2, 1), 5, (1, np.nan))),
        ("max_matvecs", 0),
        ("method", "adaptiv"),
        ("backend", "fast"),
        ("threads", 0),
        ("callback", 1),
        ("comm", 1),
    ],
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(InputError, match=option.replace("backend", "back end")):
        solve_lyapunov(A, C, **{option: value})


def test_sylvester_names_the_side_at_fault():
    with pytest.raises(InputError, match="pass -A2"):
        solve_sylvester(A, -A, C, C)
    with pytest.raises(InputError, match="c1 has 2 columns"):
        solve_sylvester(A, A, np.column_stack([C, C]), C)


def test_neither_the_import_nor_the_plain_back_end_loads_numba():
    script = """
import sys, lyapbench
assert not {"numba", "pandas", "matplotlib", "scipy"} & set(sys.modules)
lyapbench.solve_lyapunov([[2, 1], [1, 2]], [1, 0], backend="plain")
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_an_install_with_nowhere_to_cache_still_solves(tmp_path):
    shutil.copytree(
        Path(lyapbench.__file__).parent, tmp_path / "lyapbench", ignore=lambda *_: ["__pycache__"]
    )
    blocked = tmp_path / "lyapbench" / "kernels" / "__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    script = """
import lyapbench
assert lyapbench.solve_lyapunov([[2]], [1], backend="tuned").converged
print(lyapbench.__file__)
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | places, text=True
    )
    assert printed.startswith(str(tmp_path))
    assert not list(tmp_path.rglob("*.kernel"))


def test_a_forked_child_solves_on_threads_of_its_own():
    script = """
import os, numpy, scipy.sparse, lyapbench
A, c = scipy.sparse.diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=(90000, 90000)), numpy.ones(90000)
first = lyapbench.solve_lyapunov(A, c, threads=2).Z
if os.fork() == 0:
    os._exit(not numpy.array_equal(lyapbench.solve_lyapunov(A, c, threads=2).Z, first))
assert os.wait()[1] == 0
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
