"""PETSc's objects and its multigrid under a real mpiexec; the checks themselves are in petsc_program.py."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not find_spec("petsc4py"), reason="needs petsc4py: run make test-petsc")

HERE = Path(__file__).parent
PYTHON = [sys.executable, "-m", "mpi4py"]
PROGRAM = [*PYTHON, str(HERE / "petsc_program.py")]
CHECKS = "kinds_of_mats reduction held scipy_rows hexahedra without_a_mass error_of_x petsc_options errors"
on_ranks = pytest.mark.parametrize("ranks", ["1", "2", "3"])


@pytest.fixture(autouse=True)
def helpers_on_the_path(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(HERE.parent), prepend=os.pathsep)


@on_ranks
@pytest.mark.parametrize("check", CHECKS.split())
def test_the_library(launch, ranks, check):
    assert f"passed {check}" in launch("-n", ranks, *PROGRAM, check)


def test_an_exception_on_one_rank_ends_the_job(launch):
    assert "after the solve" in launch("-n", "2", *PROGRAM, "fails_on_one_rank", code=1)


@on_ranks
@pytest.mark.skipif(not find_spec("dolfinx"), reason="needs FEniCSx: run make test-petsc")
def test_the_manuals_example(launch, ranks):
    assert "passed fenicsx_example" in launch("-n", ranks, *PROGRAM, "fenicsx_example")
