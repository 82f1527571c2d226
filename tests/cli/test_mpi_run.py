import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig

import pytest
from bench.harness import SOLVERS_FOLDER, invoke, one_line, saved

from lyapbench.machine.threads import usable_cores

SMALL = ["laplace4d", "--N", 400, "--backend", "plain", "--mpi"]


@pytest.fixture
def mpirun(require, tmp_path):
    launcher = shutil.which("mpiexec", path=sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    require(launcher and importlib.util.find_spec("mpi4py"), "mpi4py or mpiexec is not installed")

    def run(ranks, *arguments):
        program = [sys.executable, SOLVERS_FOLDER / "faulty_ranks.py", "run", *arguments, "--out", tmp_path]
        command = [launcher, "-n", ranks, *program]
        result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=180)
        assert "Traceback" not in result.stderr
        return result, saved(tmp_path)

    return run


def test_two_ranks_give_the_papers_first_row_and_one_record(mpirun):
    result, [record] = mpirun(2, "laplace4d", "--mpi", "--solver", "compress", "--threads", 1000, "--json")
    assert (result.returncode, result.stdout) == (0, record.to_json() + "\n")
    assert (record.k, record.matvecs, f"{record.residual:.1e}") == (35, 658, "5.3e-07")
    assert record.environment["ranks"] == 2
    assert 1e-10 < record.relative_error < 1e-7
    assert record.environment["threads"] <= max(usable_cores() // 2, 1)
    assert record.peak_vectors <= 128


def test_every_solver_runs_on_three_uneven_blocks(mpirun):
    solvers = ["compress", "two-pass", "restart", "adaptive"]
    result, records = mpirun(3, *SMALL, "--timeout", 20, *(f"--solver={name}" for name in solvers))
    assert [(record.solver, record.status) for record in records] == [(name, "converged") for name in solvers]
    assert (result.returncode, result.stdout.count("4D Laplacian")) == (0, 1)


def test_thermal_runs_on_two_ranks(mpirun, data):
    _, [record] = mpirun(2, "thermal", "--mpi", "--solver", "compress", "--data-dir", data / "paper")
    assert (record.status, record.matvecs) == ("converged", pytest.approx(1337, rel=0.05))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["laplace4d"], "Add --mpi"),
        (["laplace4d", "--mpi", "--N", "many"], "positive whole number"),
        ([*SMALL, "--solver", "pymor-adi"], "does not run under --mpi"),
    ],
)
def test_bad_input_gets_one_message(mpirun, arguments, message):
    result, records = mpirun(2, *arguments)
    assert (result.returncode, result.stderr.count("Error"), records) == (2, 1, [])
    assert message in result.stderr


def test_a_full_mass_matrix_runs_with_the_solvers_that_do_not_factorise_it(mpirun, data):
    rail = [data / "formats" / "rail_371_c60", "--column", "all", "--mpi", "--backend", "plain"]
    result, records = mpirun(
        2, *rail, "--tol", 0.01, "--no-reference", "--solver", "auto", "--solver", "compress"
    )
    assert [(record.method, record.status, record.columns) for record in records] == [("adi", "converged", 7)]
    assert (result.returncode, result.stderr.count("E must be diagonal")) == (2, 1)


@pytest.mark.parametrize("problem", [["heat3d", "--N", 125], ["laplace4d", "--N", 400, "--source", "csr"]])
def test_the_error_is_the_same_on_three_ranks(mpirun, problem, tmp_path):
    arguments = [
        *problem,
        "--backend",
        "plain",
        "--solver",
        "extended-krylov",
        "--inner",
        "cg",
        "--tol",
        0.01,
    ]
    invoke("run", *arguments, "--out", tmp_path)
    _, [alone, shared] = mpirun(3, *arguments, "--mpi")
    assert shared.relative_error == pytest.approx(alone.relative_error, rel=0.05)


def test_after_a_timeout_the_next_solver_runs(mpirun):
    result, [endless, compress] = mpirun(
        2, *SMALL, "--solver", "endless", "--solver", "compress", "--timeout", 2
    )
    assert (result.returncode, endless.status, compress.status) == (0, "timeout", "converged")
    assert endless.matvecs > 0
    assert [check["estimate"] for check in endless.history] == [0.5]


def test_the_timeout_holds_when_a_rank_is_stuck(mpirun):
    result, [record] = mpirun(2, *SMALL, "--solver", "stuck", "--timeout", 0.1)
    assert (result.returncode != 0, record.status) == (True, "timeout")
    assert "did not stop at the timeout" in result.stderr


def test_an_exception_on_some_ranks_ends_all_with_one_message(mpirun):
    result, _ = mpirun(3, *SMALL, "--solver", "raising")
    assert (result.returncode != 0, result.stderr.count("this node is broken")) == (True, 1)
    assert "Error on rank 1: OSError" in result.stderr


def test_without_mpi4py_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.delitem(sys.modules, "lyapbench.bench.measuring.on_ranks", raising=False)
    result = invoke("run", *SMALL)
    assert (result.exit_code, "extra `mpi`" in one_line(result.stderr)) == (2, True)
