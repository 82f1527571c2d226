import re
import sys
from pathlib import Path

import pytest
from bench.harness import QUICK, SOLVERS_FOLDER, invoke, one_line, saved

from lyapbench.bench.child import describe
from lyapbench.problems.equations import grid_side


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(SOLVERS_FOLDER)

    def run(*solvers, N=36, options=()):
        chosen = [word for solver in solvers for word in ("--solver", solver)]
        result = invoke("run", "laplace4d", "--N", N, *QUICK, *chosen, *options, "--out", tmp_path)
        return result, saved(tmp_path)

    return run


def test_the_documented_example_converges(run, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "own-solver.md").read_text("utf-8")
    (tmp_path / "mine.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], "utf-8")
    monkeypatch.chdir(tmp_path)
    result = invoke(*re.search(r"^lyapbench (run .*)", page, re.MULTILINE)[1].split())
    record = next(record for record in saved(tmp_path / "results") if record.solver == "mine:galerkin")
    assert (result.exit_code, record.status) == (0, "converged")
    assert record.history[-1]["matvecs"] == record.matvecs
    assert record.history[-1]["estimate"] == pytest.approx(record.residual, rel=1e-2)


def test_each_column_of_a_block_product_is_counted(run):
    _, [record] = run("own_solvers:dense")
    assert (record.status, record.matvecs) == ("converged", 36)
    assert "own_solvers" not in sys.modules


def test_a_plugin_is_called_for_each_column_with_the_mass_folded_in(tmp_path, monkeypatch):
    monkeypatch.chdir(SOLVERS_FOLDER)
    invoke(
        "run",
        "heat3d",
        "--N",
        27,
        "--column",
        "all",
        *QUICK,
        "--solver",
        "own_solvers:dense",
        "--out",
        tmp_path,
    )
    [record] = saved(tmp_path)
    assert (record.status, record.columns, record.matvecs >= 4 * 27) == ("converged", 4, True)


@pytest.mark.parametrize("problem", [["heat3d", "--column", "all"], ["laplace6d"]])
def test_a_pencil_plugin_gets_the_equation_as_given(problem, tmp_path, monkeypatch):
    monkeypatch.chdir(SOLVERS_FOLDER)
    monkeypatch.setattr("lyapbench.equation.equation.Equation.standard_form", None)
    invoke("run", *problem, "--N", 27, *QUICK, "--solver", "own_solvers:pencil", "--out", tmp_path)
    [record] = saved(tmp_path)
    assert (record.status, record.matvecs) == ("converged", 27)
    assert record.relative_error < 1e-8


def test_products_with_the_mass_alone_are_capped_too(run):
    _, [record] = run("own_solvers:greedy_pencil", options=["--max-matvecs", 25])
    assert (record.status, record.matvecs) == ("max-matvecs", 25)


def test_an_error_inside_lyapbench_is_traced_to_the_users_line():
    with pytest.raises(TypeError) as raised:
        grid_side(2, "many")
    assert "(test_plugins.py, line " in describe(raised.value)


def test_an_entry_point_gives_a_plugin_a_name(run, tmp_path, monkeypatch):
    package = tmp_path / "site" / "mine-1.0.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text("[lyapbench.solvers]\neigen = own_solvers:dense\n")
    monkeypatch.syspath_prepend(package.parent)
    _, [record] = run("eigen")
    assert (record.solver, record.status) == ("eigen", "converged")
    assert "eigen plugin own_solvers:dense" in one_line(invoke("list").stdout)


def test_a_plugin_does_not_grade_itself(run):
    _, [record] = run("own_solvers:boasting")
    assert (record.status, record.residual) == ("tol-missed", pytest.approx(1))


def test_the_cap_on_matvecs_cannot_be_caught_and_is_not_repeated(run):
    result, [record] = run("own_solvers:greedy", options=["--max-matvecs", 25, "--repeats", 3])
    assert (result.exit_code, record.status, record.matvecs, len(record.times_s)) == (0, "max-matvecs", 25, 1)


def test_the_timeout_is_hard_and_keeps_what_is_known(run):
    result, [record] = run("own_solvers:stuck", options=["--timeout", 1, "--repeats", 1000])
    assert (result.exit_code, record.status, record.matvecs, record.residual) == (0, "timeout", 7, None)
    assert [(check["matvecs"], check["estimate"]) for check in record.history] == [(7, 0.5)]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the peak is sampled")
def test_the_peak_is_the_solvers_own(run):
    _, [record] = run("own_solvers:hoarding", N=90_000)
    assert 99 < record.peak_vectors < 106


def test_a_system_without_fork_gives_the_same_record(run, monkeypatch):
    monkeypatch.setattr("lyapbench.bench.child.FORKS", False)
    _, [record] = run("own_solvers:dense")
    assert (record.status, record.matvecs) == ("converged", 36)


def test_a_failure_costs_one_row(run):
    names = ["crashing", "raising", "exiting", "transposed", "not_finite", "dense"]
    result, records = run(*(f"own_solvers:{name}" for name in names))
    assert result.exit_code == 1
    assert [record.status for record in records] == ["failed"] * 5 + ["converged"]
    causes = [
        "signal 9",
        "FileNotFoundError: no weights.npy (own_solvers.py, line",
        "SystemExit: 3",
        "shape (2, 36); it must return a real array Z of shape (36, r)",
        "NaN or Inf",
    ]
    for record, cause in zip(records[:5], causes, strict=True):
        assert cause in record.error


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nowhere:solve", "No module named 'nowhere'"),
        ("own_solvers:nothing", "no attribute 'nothing'"),
        ("own_solvers:two_arguments", "a function of one argument"),
        ("own_solvers:np", "a function of one argument"),
        ("own_solvers:misspelt_form", "Did you mean 'pencil'?"),
        ("own_solvers.py:dense", "write mine:solve"),
    ],
)
def test_a_plugin_that_cannot_load_is_refused_before_any_run(run, name, message):
    result, records = run("compress", name)
    assert (result.exit_code, records) == (2, [])
    assert message in one_line(result.stderr)


def test_a_plugin_takes_parameters_has_a_label_and_counts_its_solves(run):
    names = [
        f"own_solvers:with_parameters?poles={poles}&cyclic=true&shift=1e-3&kind=left:right"
        for poles in (4, 7)
    ]
    result, records = run(*names, "own_solvers:dense", options=["--repeats", 1])
    assert [(record.status, record.label, record.solves) for record in records] == [
        ("converged", "Mine", 4),
        ("converged", "Mine", 7),
        ("converged", None, None),
    ]
    assert "Mine (poles=7" in result.stdout


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("own_solvers:with_parameters", "missing a required argument: 'poles'"),
        ("own_solvers:dense?poles=4", "unexpected keyword argument 'poles'"),
        ("own_solvers:with_parameters?poles", "as name=value"),
        ("own_solvers:with_parameters?poles=1&poles=2", "each parameter once"),
        ("compress?poles=4", "takes no parameters"),
    ],
)
def test_wrong_parameters_are_refused_before_any_run(run, name, reason):
    result, records = run(name)
    assert (result.exit_code, records) == (2, []) and reason in one_line(result.stderr)
