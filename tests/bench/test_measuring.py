"""What is counted against a solver, and what becomes of one that cannot fit."""

import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from bench.harness import QUICK, SOLVERS_FOLDER, invoke, one_line, saved

from lyapbench.bench.measuring import sample
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.recording import record_of
from lyapbench.errors import NotEnoughMemory
from lyapbench.problems.instances import find_instances
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Answer
from lyapbench.solvers.solver import Solver

N = 40_000


class Hoarder(Solver):
    """Takes vectors in each phase. Its name says how many: in passing, to keep, and in the solve."""

    def set_up(self, equation):
        passing, kept, _ = map(int, self.name.split("-"))
        np.ones((passing, N))
        equation.hoard = np.ones((kept, N))

    def _solve(self, request):
        np.ones((int(self.name.split("-")[2]), N))
        return Answer(request.equation.B.T.copy(), inner=request.inner, solves=7)


class Refusing(Solver):
    takes_inner = True

    def _solve(self, request):
        if request.inner == "direct":
            raise NotEnoughMemory("the factor needs 9 TB.")
        return Answer(request.equation.B.T.copy(), method="other", inner=request.inner, solves=7)


@pytest.mark.parametrize(("name", "total"), [("0-150-120", 270), ("400-0-120", 400)])
def test_memory_of_the_set_up_counts_in_the_total_alone(name, total, tmp_path, monkeypatch):
    monkeypatch.setitem(SOLVERS, name, Hoarder(name, ""))
    invoke("run", "laplace4d", "--N", N, *QUICK, "--solver", name, "--out", tmp_path)
    [record] = saved(tmp_path)
    assert record.peak_vectors == pytest.approx(120, abs=12)
    assert record.total_vectors == pytest.approx(total, abs=20)


def test_factorising_the_mass_is_set_up_and_counts_in_the_total(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(sample, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    class Timed(sample.Equation):
        def standard_form(self):
            clock.now = 100.0  # only the first call factorises
            return super().standard_form()

    monkeypatch.setattr(sample, "Equation", Timed)
    instance = find_instances("heat3d", [27])[0].loaded(None)
    job = Job(solver=SOLVERS["compress"], tol=1e-6, threads=1, backend="plain")
    record = record_of(instance, job, [sample.measure(instance, job, lambda so_far: nullcontext())])
    assert (record.status, record.setup_s, record.time_s, record.total_s) == ("converged", 100, 0, 100)


def test_no_code_is_loaded_on_the_clock():
    assert subprocess.check_output([sys.executable, SOLVERS_FOLDER / "timed_loads.py"], text=True) == ""


@pytest.fixture
def refusing(monkeypatch, tmp_path):
    monkeypatch.setitem(SOLVERS, "refusing", Refusing("refusing", ""))
    return ["run", "laplace4d", "--N", 25, *QUICK, "--solver", "refusing", "--out", tmp_path]


def test_inner_multiplies_only_the_solvers_that_take_it(refusing, tmp_path):
    invoke(*refusing, "--solver", "compress", "--inner", "cg", "--inner", "multigrid")
    assert [
        (record.method, record.inner_asked, record.inner, record.solves) for record in saved(tmp_path)
    ] == [
        ("other", "cg", "cg", 7),
        ("other", "multigrid", "multigrid", 7),
        ("compress", None, None, None),
    ]


def test_a_factorisation_that_cannot_fit_is_skipped_with_the_reason(refusing, tmp_path):
    config = tmp_path / "suite.toml"
    config.write_text(
        '[[run]]\nproblem = "laplace4d"\nN = 25\nbackend = "plain"\n'
        'solvers = "refusing"\ninner = ["direct", "cg"]'
    )
    alone = invoke(*refusing, "--inner", "direct")
    run, suite = (
        invoke(*refusing, "--inner", "direct", "--inner", "multigrid"),
        invoke("suite", config, "--out", tmp_path),
    )
    assert (alone.exit_code, run.exit_code, suite.exit_code) == (2, 0, 0)
    assert [record.inner for record in saved(tmp_path)] == ["multigrid", "cg"]
    for result in alone, run, suite:
        assert "Skipped refusing, inner direct: the factor needs 9 TB." in one_line(result.stderr)


@pytest.mark.skipif(sys.platform != "linux", reason="only glibc's malloc adapts to what was freed")
def test_warming_the_budget_does_not_make_malloc_keep_freed_arrays():
    program = """
import numpy as np, psutil
from lyapbench.bench.measuring.warm_up import warm_memory
warm_memory(3_000_000)
before = psutil.Process().memory_info().rss
np.ones(2_000_000)
print(psutil.Process().memory_info().rss - before)
"""
    assert int(subprocess.check_output([sys.executable, "-c", program])) < 4e6
