"""Kernels and their cache, which may be damaged, stale, full or written by two processes at once."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from spectra import laplacian, mass_matrix

from lyapbench import solve_lyapunov
from lyapbench.kernels import ahead, compiler
from lyapbench.kernels.compiler import kernel
from lyapbench.machine import code_cache

ONE_KERNEL = """
import sys
from lyapbench.kernels import compiler
from lyapbench.machine.code_cache import announcing

@compiler.kernel
def double(x):
    return 2 * x

values = [eval(word) for word in sys.argv[1:]]
with announcing(lambda notice: print(notice.split()[0], end=" ")):
    print(*map(double, values), end=" ")
versions = [compiler.load(double.__wrapped__, compiler.signature_of((value,))) for value in values]
print("compiled" if any(version.stats.cache_misses for version in versions) else "cached")
"""


def python(*arguments, **environment):
    ended = subprocess.run(
        [sys.executable, *map(str, arguments)], env=os.environ | environment, capture_output=True, text=True
    )
    return (ended.stdout + ended.stderr).strip()


@pytest.fixture
def program(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "program.py").write_text(ONE_KERNEL)
    return tmp_path / "program.py"


def test_a_kernel_compiled_without_optimisation_serves_no_ordinary_run(program):
    assert python(program, 21, NUMBA_OPT="0") == "Compiling 42 compiled"
    assert python(program, 21) == "Compiling 42 compiled"


def test_a_damaged_kernel_is_compiled_again_and_then_cached(program):
    assert python(program, 21, 0.25) == "Compiling 42 0.5 compiled"
    for file in program.parent.rglob("*.kernel"):
        code = file.read_bytes()
        file.write_bytes(code[:2000] + b"?" * 64 + code[2064:])
    assert python(program, 21, 0.25) == "Compiling 42 0.5 compiled"
    assert python(program, 21, 0.25) == "42 0.5 cached"


def test_first_runs_at_once_with_other_types_leave_a_sound_cache(program):
    with ThreadPoolExecutor() as pool:
        printed = list(pool.map(lambda value: python(program, value), [21, 0.25, 21]))
    assert [line.split()[-2] for line in printed] == ["42", "0.5", "42"]
    assert python(program, 21, 0.25) == "42 0.5 cached"


def test_a_change_to_a_helper_in_another_file_is_noticed(tmp_path, monkeypatch):
    shutil.copytree(
        Path(code_cache.__file__).parents[1], tmp_path / "lyapbench", ignore=lambda *_: ["__pycache__"]
    )
    monkeypatch.chdir(tmp_path)
    script = """
import numpy as np
from lyapbench.kernels import vectors
parts = np.zeros((1, 1))
vectors.overlaps(0, np.zeros((1, 32)), np.ones((1, 16)), np.zeros(1, dtype=int), 0, parts)
print(parts.item())
"""
    assert python("-c", script, NUMBA_CACHE_DIR="cache") == "16.0"
    shares = tmp_path / "lyapbench" / "kernels" / "team.py"
    shares.write_bytes(shares.read_bytes().replace(b"min(stop, length)", b"min(stop, length // 2)"))
    assert python("-c", script, NUMBA_CACHE_DIR="cache") == "8.0"


def test_a_kernel_runs_where_no_temporary_file_can_be_made(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    assert kernel(lambda x: x + 1)(1) == 2


def test_a_user_without_a_home_folder_can_list_and_solve(tmp_path, monkeypatch):
    for name in "HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "LYAPBENCH_DATA":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    (program := tmp_path / "program.py").write_text(
        "import pwd\n"
        "pwd.getpwuid = {}.__getitem__\n"
        "from lyapbench.cli.main import main\n"
        "main(['list'], standalone_mode=False)\n"
        "from lyapbench.machine import code_cache\n"
        "code_cache.__file__ = __file__ + '/machine/code_cache.py'  # a read-only install\n" + ONE_KERNEL
    )
    printed = python(program, 21)
    assert str(tmp_path / "lyapbench-data") in printed
    assert printed.endswith("Compiling 42 compiled")
    assert list(tmp_path.iterdir()) == [program]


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


def entry(content, sources=b"sources"):
    """Return what the cache holds under one name. If it holds nothing, store `content`."""
    with code_cache.checked_folder("entry", sources) as folder:
        if not (folder / "file").exists():
            (folder / "file").write_bytes(content)
        return (folder / "file").read_bytes()


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        lambda whole: whole[:-1],
        lambda whole: whole[:-2] + bytes(2),
        lambda whole: whole * 2,
    ],
    ids=["empty", "cut", "zeroed", "longer"],
)
def test_a_damaged_entry_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    entry(b"first")
    (file,) = tmp_path.rglob("entry")
    file.write_bytes(damage(file.read_bytes()))
    assert entry(b"second") == b"second"
    assert entry(b"third") == b"second"


def test_a_full_disk_leaves_nothing_behind(tmp_path, monkeypatch):
    write_bytes = Path.write_bytes

    def no_space(path, content):
        if tmp_path not in path.parents:
            return write_bytes(path, content)
        path.touch()
        raise OSError("No space left on device")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(Path, "write_bytes", no_space)
    assert entry(b"code") == b"code"
    assert not list(tmp_path.rglob("entry*"))


def test_what_is_compiled_ahead_is_what_adi_calls(monkeypatch):
    """Where this fails, a kernel's arguments have changed, and ahead.py must follow."""
    expected = {late: compiler._kinds(arguments) for late, arguments in ahead.LATE_KERNELS}
    called, kinds = set(), compiler._kinds
    monkeypatch.setattr(compiler, "_kinds", lambda value: called.add(key := kinds(value)) or key)
    solve_lyapunov(
        laplacian(40),
        np.ones(1600),
        E=mass_matrix(40),
        method="adi",
        inner="multigrid",
        tol=1e-10,
        backend="tuned",
    )
    assert [late.__name__ for late, key in expected.items() if key not in called] == []


def test_another_process_fills_the_same_cache(tmp_path, monkeypatch):
    (tmp_path / "filler.py").write_text(
        "from lyapbench.machine.code_cache import checked_folder\n"
        "with checked_folder('entry', b'sources') as folder: (folder / 'file').write_bytes(b'from beside')"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    monkeypatch.setattr(code_cache, "default_threads", lambda: 2)
    code_cache.run_on_spare_core("filler")
    deadline = time.monotonic() + 60
    while not list(tmp_path.rglob("entry")) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert entry(b"made here") == b"from beside"
