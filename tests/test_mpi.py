"""The library under a real mpiexec; the checks themselves are in mpi_program.py."""

import platform
import re
import sys
from pathlib import Path

import pytest

PROGRAM = [sys.executable, "-m", "mpi4py", str(Path(__file__).with_name("mpi_program.py"))]


def test_two_ranks(launch):
    assert (
        launch("-n", "2", *PROGRAM, "library", "full_mass", "paper_row", "reductions", "errors").count(
            "passed"
        )
        == 5
    )


def test_three_ranks_of_which_one_has_no_rows(launch):
    assert (
        launch("-n", "3", *PROGRAM, "library", "error_of_x", "full_mass", "grids", "errors").count("passed")
        == 5
    )


def test_a_rank_that_strands_the_others_ends_them(launch):
    assert launch("-n", "2", *PROGRAM, "stranded", code=1).count("before the exchange") == 1


def test_the_documented_example(launch, tmp_path):
    page = (Path(__file__).parents[1] / "docs" / "mpi.md").read_text("utf-8")
    (tmp_path / "rod.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], "utf-8")
    assert launch("-n", "3", sys.executable, str(tmp_path / "rod.py")).count("converged") == 3


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 BLAS kernel")
def test_ranks_whose_blas_rounds_differently(launch):
    older = ["env", "OPENBLAS_CORETYPE=Nehalem"]
    assert "passed" in launch("-n", "1", *PROGRAM, "library", ":", "-n", "1", *older, *PROGRAM, "library")
