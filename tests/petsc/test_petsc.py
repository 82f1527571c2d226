"""PETSc's objects and its multigrid under a real mpiexec; the checks themselves are in petsc_program.py."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not find_spec("petsc4py"), reason="needs petsc4py: run make test-petsc")

HERE = Path(__file__).parent
PYTHON = [sys.executable, "-m", "mpi4py"]
CHECKS = ["kinds_of_mats", "reduction", "held", "scipy_rows", "error_of_x", "petsc_options", "errors"]


@pytest.fixture(autouse=True)
def helpers_on_the_path(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(HERE.parent), prepend=os.pathsep)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("ranks", ["1", "2", "3"])
def test_on_ranks(launch, ranks, check):
    assert f"passed {check}" in launch("-n", ranks, *PYTHON, str(HERE / "petsc_program.py"), check)
