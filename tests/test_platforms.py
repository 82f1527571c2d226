"""Other people's machines, simulated: no pymetis, a damaged or full compiler cache, and no compiler."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from scipy import sparse
from spectra import dense_residual, laplacian, mass_matrix

from lyapbench import solve_lyapunov
from lyapbench.operators.factorisation.cholesky import sparse_cholesky

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))
ONE_KERNEL = """
from lyapbench.kernels.compiler import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), "cached" if double.stats.cache_hits else "compiled")
"""


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )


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


def test_a_cache_that_cannot_be_written_or_read_is_compiled_again(tmp_path):
    cache, program = tmp_path / "cache", tmp_path / "program.py"
    program.write_text(ONE_KERNEL)

    def run(*arguments):
        ended = python(*arguments, NUMBA_CACHE_DIR=str(cache))
        return ended.stdout.strip() or ended.stderr

    full_disk = f"""
import errno, os, runpy

def no_space(*paths):
    raise OSError(errno.ENOSPC, "No space left on device")

os.replace = no_space
runpy.run_path({str(program)!r})
"""
    assert run("-c", full_disk) == "42 compiled"
    assert not list(cache.rglob("*.nb?"))
    assert run(program) == "42 compiled"
    for pattern in "*.nbi", "*.nbc":
        (file,) = cache.rglob(pattern)
        file.write_bytes(b"")
        assert run(program) == "42 compiled"
    assert run(program) == "42 cached"


def test_without_the_compiler_the_plain_back_end_runs_and_the_tuned_one_says_why_not():
    program = """
import numpy as np, scipy.sparse, lyapbench
for backend in "plain", "tuned":
    print(lyapbench.solve_lyapunov(scipy.sparse.diags_array([1.0, 2, 3]), np.ones(3), backend=backend).status)
"""
    ended = python("-c", program, NUMBA_DISABLE_JIT="1")
    assert ended.stdout == "converged\n"
    assert "InputError: NUMBA_DISABLE_JIT is set" in ended.stderr
