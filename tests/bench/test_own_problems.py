import re
import sys
from pathlib import Path

import pytest
from bench.harness import QUICK, invoke, one_line, saved

from lyapbench.bench.own_problem import names_function

SOURCE = """
import os, sys
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

def rod(N, shift=1.0, form="sparse"):
    N -= N % 10
    A = sparse.diags_array([-1.0, 2 + shift, -1.0], offsets=[-1, 0, 1], shape=(N, N))
    B, mass = np.cos(np.arange(N)), np.linspace(1, 2, N)
    return {
        "sparse": (A, B, sparse.diags_array(mass)),
        "lists": [A.toarray().tolist(), list(B), list(mass)],
        "function": (lambda x: A @ x, B, mass),
        "operators": (aslinearoperator(A), B, lambda x: mass * x),
    }[form]

rod.label = "Rod"

def faulty(N):
    A, B, mass = rod(20)
    if N == 1: raise KeyError("mesh")
    if N == 2: sys.exit(0)
    if N == 3: os._exit(7)
    wrong = {4: None, 5: (A,), 6: (A, B[1:]), 7: (-A, B), 8: (A, mass, B), 9: (B, A), 10: (A, 0 * B)}
    wrong |= {13: (A, B, 2.0), 14: (A, B, np.ones((4, 5))), 15: (A, mass)}
    return (wrong | {11: (lambda x: x[1:], B), 12: (A + sparse.eye_array(20, k=3), B)}).get(N, (A, B))

def square(N):
    return rod(N)[0], np.eye(N), None

def unseeded(N):
    diagonal = 1 + np.random.default_rng().random(N)
    return lambda x: diagonal * x, np.ones(N)
"""
ONCE = [*QUICK, "--repeats", 1]


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    (tmp_path / "meshing.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)


def records():
    return saved(Path("results"))


def test_the_documented_example_runs():
    page = (Path(__file__).parents[2] / "docs" / "problems.md").read_text("utf-8")
    Path("mine.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], "utf-8")
    result = invoke(
        "run", "mine:plate?contrast=100", "--N", 50, "--N", 49, "--N", 64, "--solver", "auto", *ONCE
    )
    assert result.exit_code == 0 and "mine" not in sys.modules
    assert [(each.problem, each.source, each.N, each.status) for each in records()] == [
        ("mine:plate?contrast=100", "function", N, "converged") for N in (49, 64)
    ]


def test_every_form_gives_the_same_equation():
    for form in "sparse", "lists", "function", "operators":
        invoke("run", f"meshing:rod?form={form}", "--N", 45, "--solver", "adi", *ONCE)
    assert [(each.N, each.status, each.rank) for each in records()] == [
        (40, "converged", records()[0].rank)
    ] * 4
    assert all(each.relative_error < 1e-6 for each in records())


def test_a_function_takes_a_spectrum():
    options = ["--N", 200, "--spectrum", 0.5, 5, "--solver", "compress", "--solver", "two-pass", *ONCE]
    invoke("run", "meshing:rod?form=function", *options)
    compress, two_pass = records()
    assert (compress.status, compress.spectrum, 2 * compress.matvecs) == (
        "converged",
        [0.5, 5],
        two_pass.matvecs,
    )


def test_a_size_that_fails_costs_only_its_own_runs():
    causes = [
        "KeyError: 'mesh' (meshing.py, line",
        "SystemExit",
        "exit code 7",
        "NoneType",
        "(A, B, E)",
        "20 rows",
    ]
    causes += ["pass -A", "(A, E, B)", "square matrix", "zero", "shape (19,)", "not symmetric"]
    causes += ["E has shape ()", "E has shape (4, 5)", "return (A, E)."]
    sizes = [word for N in [*range(1, 16), 20] for word in ("--N", N)]
    result = invoke("run", "meshing:faulty", *sizes, "--solver", "compress", *ONCE)
    *failed, last = records()
    assert (result.exit_code, last.status) == (1, "converged")
    for record, cause in zip(failed, causes, strict=True):
        assert record.status == "failed" and cause in record.error


def test_a_square_b_is_taken_beside_an_explicit_e():
    invoke("run", "meshing:square", "--N", 20, "--column", "all", "--solver", "adi", *ONCE)
    assert [(each.status, each.columns) for each in records()] == [("converged", 20)]


def test_a_function_that_changes_between_calls_is_refused():
    assert invoke("run", "meshing:unseeded", "--N", 20, "--solver", "compress", *ONCE).exit_code == 1
    assert "Seed its random numbers" in records()[0].error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere:rod", "--N", 10], "No module named 'nowhere'"),
        (["meshing.py:rod", "--N", 10], "write mine:plate"),
        (["meshing:rod?width=2", "--N", 10], "unexpected keyword argument 'width'"),
        (["meshing:rod"], "Give it N"),
    ],
)
def test_a_wrong_name_is_refused_before_any_run(arguments, message):
    result = invoke("run", *arguments)
    assert result.exit_code == 2 and message in one_line(result.stderr)


def test_a_suite_resumes_only_the_same_parameters_and_code():
    def run(*shifts):
        entries = "".join(f'[[run]]\nproblem = "meshing:rod?shift={shift}"\n' for shift in shifts)
        Path("suite.toml").write_text(
            f'N = 20\nsolvers = "compress"\nbackend = "plain"\nrepeats = 1\n{entries}'
        )
        return invoke("suite", "suite.toml")

    run(1)
    printed = run(1, 2).stdout
    first, second = records()
    assert first.environment["input_checksum"] != second.environment["input_checksum"]
    assert "shift=1" in printed and "shift=2" in printed and second.problem_title == "Rod (shift=2)"
    Path("meshing.py").write_text(SOURCE.replace("np.cos(", "1 + np.cos("))
    run(1)
    assert len(records()) == 3 and records()[2].relative_error < 1e-5


def test_a_path_with_a_colon_stays_a_path():
    Path("model.mat").touch()
    Path("matrices").mkdir()
    Path("package").mkdir()
    Path("package", "__init__.py").touch()
    names = "model.mat:system", "matrices:system", "rail", "package:plate", "meshing:rod?name=a/b:c"
    assert [names_function(name, Path()) for name in names] == [False, False, False, True, True]


def test_a_suite_goes_on_after_a_function_that_fails():
    entries = '[[run]]\nproblem = "meshing:faulty"\nN = [2, 20]\nlambda_min_factor = 1'
    Path("suite.toml").write_text(f'solvers = "compress"\nbackend = "plain"\nrepeats = 1\n{entries}')
    assert invoke("suite", "suite.toml").exit_code == 1
    assert [record.status for record in records()] == ["failed", "converged"]
