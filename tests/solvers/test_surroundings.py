"""A solve under a debugger, under strict floating-point settings, and short of memory."""

import sys

import numpy as np
import pytest
from scipy import sparse
from spectra import laplacian, mass_matrix

from lyapbench import InputError, solve_lyapunov, solve_sylvester
from lyapbench.operators.factorisation import superlu
from lyapbench.solvers.registry import SOLVERS

pytestmark = pytest.mark.usefixtures("tuned")

every_method = pytest.mark.parametrize("method", [name for name, each in SOLVERS.items() if not each.is_peer])
both_backends = pytest.mark.parametrize("backend", ["tuned", "plain"])
A, B = laplacian(12), np.random.default_rng(0).standard_normal((144, 2))


def arrays_seen_by_a_debugger(function):
    """The result, and every array that a returning frame of lyapbench held or returned."""
    seen = {}

    def trace(frame, event, returned):
        if not frame.f_globals.get("__name__", "").startswith("lyapbench"):
            return None
        frame.f_trace_lines = False
        if event == "return":
            values = returned, *frame.f_locals.values()
            seen.update({id(value): value for value in values if isinstance(value, np.ndarray)})
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        return function(), seen.values()
    finally:
        sys.settrace(before)


@every_method
@both_backends
def test_arrays_that_a_debugger_keeps_stay_valid(method, backend):
    def solve():
        return solve_lyapunov(A, B, method=method, backend=backend, tol=1e-4, maxmem=40).Z

    expected = solve()
    Z, arrays = arrays_seen_by_a_debugger(solve)
    assert np.array_equal(Z, expected)
    views = [array for array in arrays if isinstance(array.base, np.ndarray) and array.size]
    assert views
    for view in views:
        (low, high), (start, end) = map(np.lib.array_utils.byte_bounds, (view, view.base))
        assert start <= low < high <= end


@every_method
@both_backends
@pytest.mark.parametrize("E", [None, mass_matrix(12)])
def test_strict_floating_point_settings_change_nothing(method, backend, E):
    load = np.exp(-5.0 * np.arange(144))  # down into the subnormal numbers
    options = {"E": E, "method": method, "backend": backend}
    with np.errstate(all="raise"):
        solution = solve_lyapunov(A, load, **options)
        assert np.geterr()["under"] == "raise"
    assert solution.converged
    assert np.array_equal(solution.Z, solve_lyapunov(A, load, **options).Z)


@both_backends
def test_strict_floating_point_settings_in_a_sylvester_solve(backend):
    first, second, load = sparse.diags_array(np.geomspace(1, 1e4, 144)), A, np.exp(-5.0 * np.arange(144))
    with np.errstate(all="raise"):
        assert solve_sylvester(first, second, load, B[:, 0], maxmem=40, backend=backend).converged


@both_backends
@pytest.mark.parametrize(
    "failure",
    [
        MemoryError(),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc() at line 173 in file memory.c"),
        SystemError("gstrf was called with invalid arguments"),
    ],
)
def test_superlu_out_of_memory_is_no_fault_of_e(monkeypatch, backend, failure):
    def fail(*arguments, **options):
        raise failure

    monkeypatch.setattr(superlu, "splu", fail)
    with pytest.raises(InputError, match="memory ran out while factorising E"):
        solve_lyapunov(A, B, E=mass_matrix(12), method="compress", backend=backend)
