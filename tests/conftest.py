import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

from lyapbench import defaults

# Tests run side by side, and BLAS threads that spin against each other slow them many times over.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


def missing(reason):
    """Skip on a developer's machine; in CI everything must be there."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def require():
    def check(present, reason):
        if not present:
            missing(reason)

    return check


@pytest.fixture(scope="session")
def data():
    """The folder with the real matrices, in paper/ and formats/."""
    folder = Path(os.environ.get("LYAPBENCH_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        missing(f"no test matrices in {folder}; point LYAPBENCH_TEST_DATA at them")
    return folder


@pytest.fixture
def launch(require):
    mpiexec = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or shutil.which("mpiexec")
    require(mpiexec and find_spec("mpi4py"), "needs mpi4py and mpiexec")

    def run(*arguments, code=0):
        done = subprocess.run([mpiexec, *arguments], capture_output=True, text=True, timeout=120)
        assert done.returncode == code, done.stderr[-3000:]
        return done.stderr if code else done.stdout

    return run


@pytest.fixture
def tuned(monkeypatch):
    """Make backend="auto" run the compiled kernels even on a test's small equation."""
    monkeypatch.setattr(defaults, "TUNED_FROM", 0)


@pytest.fixture(autouse=True)
def no_real_downloads(monkeypatch, tmp_path):
    monkeypatch.setenv("LYAPBENCH_DATA", str(tmp_path / "data-cache"))
    monkeypatch.setenv("LYAPBENCH_OFFLINE", "1")
