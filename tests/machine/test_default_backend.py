"""The library's default back end goes by size."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import solve_sylvester as dense_sylvester

from lyapbench import defaults, solve_lyapunov, solve_sylvester


def line(size):
    return sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csr")


@pytest.mark.parametrize(
    ("size", "columns", "asked", "used"),
    [
        (99, 1, "auto", "plain"),
        (100, 1, "auto", "tuned"),
        (50, 2, "auto", "tuned"),
        (12, 12, "auto", "plain"),
        (10, 1, "tuned", "tuned"),
        (100, 1, "plain", "plain"),
    ],
)
def test_the_size_decides_unless_a_back_end_is_asked_for(monkeypatch, size, columns, asked, used):
    monkeypatch.setattr(defaults, "TUNED_FROM", 100)
    solution = solve_lyapunov(line(size), np.eye(size, columns), backend=asked)
    assert (solution.status, solution.backend) == ("converged", used)


@pytest.mark.parametrize("sizes", [(60, 300), (300, 60)])
def test_the_sides_of_a_sylvester_equation_may_differ(monkeypatch, sizes):
    monkeypatch.setattr(defaults, "TUNED_FROM", 100)
    solution = solve_sylvester(*map(line, sizes), *map(np.ones, sizes), tol=1e-10, maxmem=16)
    expected = dense_sylvester(*(line(size).toarray() for size in sizes), np.ones(sizes))
    np.testing.assert_allclose(solution.left @ solution.right.T, expected, atol=1e-8)


def test_a_small_equation_loads_no_compiler():
    program = """
import sys, lyapbench
A = [[2, 1], [1, 2]]
assert lyapbench.solve_lyapunov(A, [1, 0]).converged and lyapbench.solve_lyapunov(A, [1, 0], E=A).converged
assert lyapbench.solve_sylvester(A, A, [1, 0], [1, 0]).converged
assert not {"numba", "llvmlite"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
