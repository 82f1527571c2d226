"""Code is loaded once for each solver, and yet a sample gains nothing from the one before."""

import os
import signal
import sys
from collections import Counter

import pytest
from bench.harness import QUICK, invoke, saved

from lyapbench.bench.measuring import in_child
from lyapbench.operators.factorisation.factoriser import Factoriser
from lyapbench.shifted.multigrid import Multigrid
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.solver import Solver

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere each sample starts from nothing")

PLUGIN = """
import subprocess, threading, time
import numpy as np

def log(text):
    with open("log", "a") as stream:
        print(text, file=stream)

log("import")
kept = []
{at_import}

def solve(problem):
    log(f"found-{{len(kept)}}-{{hasattr(np, 'left_behind')}}")
    kept.append(np.ones((1000, 1000)))
    np.left_behind = True
    values, vectors = np.linalg.eigh(problem.A @ np.eye(len(problem.c)))
    c = vectors.T @ problem.c
    weights, directions = np.linalg.eigh(np.outer(c, c) / np.add.outer(values, values))
    return vectors @ directions * np.sqrt(weights.clip(0))
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs in a folder with a file `log`, and gives the records and the words in that file."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log").touch()

    def run(*arguments):
        invoke("run", *arguments, *QUICK, "--no-reference")
        return saved(tmp_path / "results"), (tmp_path / "log").read_text().split()

    return run


def log(text):
    with open("log", "a") as stream:
        print(text, file=stream)


@pytest.mark.parametrize(
    ("at_import", "imports"),
    [
        ("", 0),
        ("threading.Thread(target=time.sleep, args=[60], daemon=True).start()", 3),
        ("subprocess.Popen(['sleep', '60'])", 3),
    ],
    ids=["once", "anew if it starts a thread", "anew if it starts a process"],
)
def test_a_plugin_is_loaded_and_keeps_no_state(run, tmp_path, at_import, imports):
    (tmp_path / "hoard.py").write_text(PLUGIN.format(at_import=at_import))
    [record], words = run("laplace4d", "--N", 25, "--solver", "hoard:solve", "--repeats", 3)
    assert (record.status, len(record.times_s)) == ("converged", 3)
    assert [word for word in words if word != "import"] == ["found-0-False"] * 3
    assert words.count("import") == 2 + imports  # One import checks the plugin, and one is the host's.
    assert record.peak_vectors * 8 * 25 == pytest.approx(8e6, rel=0.2)


@pytest.mark.parametrize(
    ("inner", "owner"),
    [("direct", Factoriser), ("multigrid", Multigrid)],
)
def test_each_sample_factorises_and_builds_its_grids_anew(run, monkeypatch, inner, owner):
    build = owner.__init__

    def logged(self, *arguments, **options):
        if is_timed:
            log(os.getpid())
        build(self, *arguments, **options)

    is_timed, measure = [], in_child.measure
    monkeypatch.setattr(owner, "__init__", logged)
    monkeypatch.setattr(in_child, "measure", lambda *given: is_timed.append(True) or measure(*given))
    [record], words = run("heat3d", "--N", 512, "--solver", "adi", "--inner", inner, "--repeats", 3)
    builds = Counter(words)
    assert (record.status, len(builds), len(set(builds.values()))) == ("converged", 3, 1)


class Logging(Solver):
    def load(self):
        log("load")

    def _solve(self, request):
        return SOLVERS["compress"].solve(request)


def test_a_built_in_solver_is_loaded_once_for_all_sizes(run, monkeypatch):
    monkeypatch.setitem(SOLVERS, "logging", Logging("logging", ""))
    records, words = run("laplace4d", "--N", 25, "--N", 49, "--solver", "logging", "--repeats", 2)
    assert [len(record.times_s) for record in records] == [2, 2]
    assert words == ["load"] * 2  # The first is the rehearsal.


class Crashing(Solver):
    def load(self):
        os.kill(os.getpid(), signal.SIGKILL)


def test_a_crash_while_loading_costs_one_row(run, monkeypatch):
    monkeypatch.setitem(SOLVERS, "crashing", Crashing("crashing", ""))
    (crashed, other), _ = run("laplace4d", "--N", 25, "--solver", "crashing", "--solver", "compress")
    assert (crashed.status, other.status) == ("failed", "converged") and "signal 9" in crashed.error
