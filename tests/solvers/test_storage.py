"""Allocation against the storage formulas of docs/methods.md, in vectors of N = 179,776 entries."""

import tracemalloc

import numpy as np
import pytest
from loaded_kernels import load_lanczos_kernels
from scipy.sparse.linalg import aslinearoperator
from spectra import laplace_equation, laplace_matrix

from lyapbench import solve_lyapunov
from lyapbench.bench.measuring.peak_memory import PeakMemory
from lyapbench.problems.equations import laplace_spectrum
from lyapbench.problems.heat3d import heat3d
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request

pytestmark = pytest.mark.usefixtures("tuned")

SIDE = 424


def peak_vectors(function):
    load_lanczos_kernels()
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1] / (8 * SIDE**2)
    finally:
        tracemalloc.stop()


def measure(solver, backend, maxmem, cap=10000, **options):
    equation = laplace_equation(2, SIDE, backend, 1)
    SOLVERS[solver].set_up(equation)
    limits = {"tol": 1e-4, "maxmem": maxmem, "max_matvecs": cap}
    request = Request(equation=equation, spectrum=laplace_spectrum(2, SIDE), **limits, **options)
    return request, *peak_vectors(lambda: SOLVERS[solver].solve(request))


@pytest.mark.parametrize(
    ("solver", "backend", "maxmem"),
    [
        ("compress", "tuned", 120),
        ("compress", "plain", 100),
        ("two-pass", "tuned", 120),
        ("two-pass", "plain", 50),
        ("adaptive", "tuned", 120),
        ("adaptive", "plain", 60),
        ("adaptive", "tuned", 20),
    ],
)
def test_the_budget_holds(solver, backend, maxmem):
    _, answer, peak = measure(solver, backend, maxmem)
    assert not answer.capped
    assert maxmem <= peak <= maxmem + 8


@pytest.mark.parametrize("solver", ["lanczos", "reference"])
def test_the_whole_basis(solver):
    request, _, peak = measure(solver, "tuned", 120, cap=250)
    assert request.matvecs <= peak <= request.matvecs + 8


def test_restart(monkeypatch):
    from lyapbench.solvers.rivals.restart import LowRankSum

    widths, add = [], LowRankSum.add

    def spy(solution, slots, *rest):
        widths.append(len(solution._slots))
        add(solution, slots, *rest)

    monkeypatch.setattr(LowRankSum, "add", spy)
    request, _, peak = measure("restart", "tuned", 120, cap=480, truncation=1e-8)
    block = 2 ** (len(request.history) - 1)
    assert 120 <= peak <= 120 + max(widths) + 3 * block + 8


@pytest.mark.parametrize("columns", [1, 3])
def test_the_library_adds_only_the_merged_factor(columns):
    A = aslinearoperator(laplace_matrix(2, SIDE))
    B = np.vander(np.linspace(0, 1, SIDE**2), columns)
    solution, peak = peak_vectors(lambda: solve_lyapunov(A, B, tol=1e-2, maxmem=60, threads=1))
    assert solution.converged
    assert peak <= 60 + 8 + (columns - 1) * (solution.Z.shape[1] + 2)


@pytest.mark.parametrize(("columns", "inner"), [(1, "auto"), (4, "multigrid")])
def test_adi(columns, inner):
    """Its factor is not on the heap, so this takes the resident size."""
    A, E, B = heat3d(32)
    B = B[:, :columns].copy()
    solve_lyapunov(A[:999, :999], B[:999] + 1, E=E[:999, :999], inner="multigrid", tol=0.01)  # loads the code
    with PeakMemory() as peak:
        rank = solve_lyapunov(A, B, E=E, method="adi", inner=inner, threads=1).Z.shape[1]
    matrices = sum(M.data.nbytes + M.indices.nbytes + M.indptr.nbytes for M in (A, E))
    assert peak.bytes <= 8 * len(B) * (120 + 8 + 2 * rank) + 4 * matrices
