"""Kernels and their cache: damaged, full, and without a compiler."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
from spectra import laplacian, mass_matrix

from lyapbench import solve_lyapunov
from lyapbench.kernels import ahead, compiler
from lyapbench.kernels.compiler import kernel
from lyapbench.machine import code_cache

ONE_KERNEL = """
import sys
from lyapbench.kernels.compiler import kernel
from lyapbench.machine.code_cache import announcing

@kernel
def double(x):
    return 2 * x

with announcing(lambda notice: print(notice.split()[0], end=" ")):
    print(double(21), double(0.25), "numba" in sys.modules)
"""


def python(*arguments, **environment):
    ended = subprocess.run(
        [sys.executable, *map(str, arguments)], env=os.environ | environment, capture_output=True, text=True
    )
    return (ended.stdout + ended.stderr).strip()


def test_a_cached_kernel_runs_without_numba_and_a_damaged_one_is_compiled_again(tmp_path):
    (program := tmp_path / "program.py").write_text(ONE_KERNEL)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(program, **cache) == "Compiling 42 0.5 True"
    for file in tmp_path.rglob("*.kernel"):
        code = file.read_bytes()
        file.write_bytes(code[:128] + bytes(64) + code[192:])
    assert python(program, **cache) == "Compiling 42 0.5 True"
    assert python(program, **cache) == "42 0.5 False"


def test_the_installed_numba_takes_the_shortcuts():
    from lyapbench.kernels import lowering

    assert "pipeline_class" in lowering._options()


def test_a_numba_without_its_private_options_still_compiles(tmp_path):
    (program := tmp_path / "program.py").write_text(
        "from lyapbench.kernels import lowering, vectors\n"
        "import numpy as np\n"
        "lowering._SHORTCUTS['dropped'] = True\n"
        "parts = np.zeros((1, 1))\n"
        "vectors.overlaps(0, np.zeros((1, 32)), np.ones((1, 8)), np.zeros(1, dtype=int), 0, parts)\n"
        "print(parts.item())"
    )
    assert python(program, NUMBA_CACHE_DIR=str(tmp_path)) == "8.0"


def test_without_the_compiler_the_plain_back_end_runs_and_the_tuned_one_says_why_not(tmp_path):
    program = """
import numpy as np, scipy.sparse, lyapbench
for backend in "plain", "tuned":
    print(lyapbench.solve_lyapunov(scipy.sparse.diags_array([1.0, 2, 3]), np.ones(3), backend=backend).status)
"""
    printed = python("-c", program, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path))
    assert printed.startswith("converged\nTraceback")
    assert "InputError: NUMBA_DISABLE_JIT is set" in printed


def test_a_kernel_sees_its_arguments_as_python_does():
    def mixed(flag, pair, table):
        vector, factor = pair
        return table[1, 2] * flag + table.size, vector[-1] * factor + len(vector)

    table, vector = np.arange(24, dtype=np.int32).reshape(4, 6), np.arange(10.0)
    for arguments in (True, (vector, 0.5), table), (np.True_, (vector[::3], np.int32(-2)), table.T):
        assert kernel(mixed)(*arguments) == mixed(*arguments)


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: b"",
        lambda entry: entry[:-1],
        lambda entry: entry[:-2] + bytes(2),
        lambda entry: entry * 2,
    ],
    ids=["empty", "cut", "zeroed", "longer"],
)
def test_a_damaged_entry_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code_cache.cached("entry", lambda: b"first")
    (file,) = tmp_path.rglob("entry")
    file.write_bytes(damage(file.read_bytes()))
    assert code_cache.cached("entry", lambda: b"second") == b"second"
    assert code_cache.cached("entry", lambda: b"third") == b"second"


def test_a_full_disk_leaves_nothing_behind(tmp_path, monkeypatch):
    def no_space(path, content):
        path.touch()
        raise OSError("No space left on device")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(code_cache.Path, "write_bytes", no_space)
    assert code_cache.cached("entry", lambda: b"code") == b"code"
    assert not list(tmp_path.rglob("entry*"))


def test_what_is_compiled_ahead_is_what_adi_calls(monkeypatch):
    """Where this fails, a kernel's arguments have changed, and ahead.py must follow."""
    called, flatten = set(), compiler._flatten
    monkeypatch.setattr(compiler, "_flatten", lambda *given: called.add(kinds := flatten(*given)) or kinds)
    solve_lyapunov(
        laplacian(40), np.ones(1600), E=mass_matrix(40), method="adi", inner="multigrid", tol=1e-10
    )
    assert [
        late.__name__ for late, arguments in ahead.LATE_KERNELS if flatten(arguments, []) not in called
    ] == []


def test_another_process_fills_the_same_cache(tmp_path, monkeypatch):
    (tmp_path / "filler.py").write_text(
        "from lyapbench.machine.code_cache import cached; cached('entry', lambda: b'from beside')"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    monkeypatch.setattr(code_cache, "default_threads", lambda: 2)
    code_cache.fill_beside("filler")
    deadline = time.monotonic() + 60
    while not list(tmp_path.rglob("entry")) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert code_cache.cached("entry", lambda: b"made here") == b"from beside"
