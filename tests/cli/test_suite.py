import json

import numpy as np
import psutil
import pytest
from bench.harness import SOLVERS_FOLDER, has_ended, invoke, one_line, saved, start, wait_until

DEFAULTS = 'backend = "plain"\nthreads = 1\nrepeats = 1\nsolvers = ["compress"]\n'
GRID = '[[run]]\nproblem = "laplace4d"\nN = 25\n'


@pytest.fixture
def suite(tmp_path, monkeypatch):
    """Writes a config, and gives the arguments that run it."""
    monkeypatch.chdir(SOLVERS_FOLDER)

    def arguments(text):
        (tmp_path / "suite.toml").write_text(DEFAULTS + text)
        return "suite", tmp_path / "suite.toml", "--out", tmp_path

    return arguments


def test_a_suite_runs_only_what_is_missing_or_changed(suite, tmp_path):
    first = invoke(*suite(GRID))
    again = invoke(*suite(GRID))
    assert (first.exit_code, again.stdout, len(saved(tmp_path))) == (0, first.stdout, 1)
    swept = suite(f"{GRID}tol = [1e-6, 1e-3]")
    assert [line.rpartition(": ")[2] for line in invoke(*swept, "--dry-run").stdout.splitlines()[1:]] == [
        "done",
        "1 to run",
    ]
    printed = invoke(*swept, "--json").stdout.splitlines()
    assert [json.loads(line)["tol"] for line in printed] == [1e-6, 1e-3]
    assert [record.tol for record in saved(tmp_path)] == [1e-6, 1e-3]
    invoke(*swept, "--force")
    assert len(saved(tmp_path)) == 4


def test_a_killed_suite_takes_its_worker_along_and_resumes(suite, tmp_path, monkeypatch):
    arguments = suite(f'{GRID}solvers = ["compress", "own_solvers:moody", "two-pass"]')
    monkeypatch.setenv("STARTED", str(tmp_path / "started"))
    monkeypatch.setenv("MOOD", "sleep")
    process = start(*arguments)
    wait_until((tmp_path / "started").exists)
    workers = psutil.Process(process.pid).children()
    process.kill()
    wait_until(lambda: workers and all(map(has_ended, workers)))
    process.communicate()

    monkeypatch.setenv("MOOD", "raise")
    assert invoke(*arguments).exit_code == 1
    monkeypatch.setenv("MOOD", "work")
    assert invoke(*arguments).exit_code == 0
    assert [(record.solver, record.status) for record in saved(tmp_path)] == [
        ("compress", "converged"),
        ("own_solvers:moody", "failed"),
        ("two-pass", "converged"),
        ("own_solvers:moody", "converged"),
    ]


def test_a_changed_file_or_plugin_makes_a_new_run(suite, tmp_path, monkeypatch):
    arguments = suite('[[run]]\nproblem = "model.npz"\nsolvers = ["mine:solve"]')
    monkeypatch.syspath_prepend(tmp_path)
    counts = []
    for b, factor in [(1.0, "1"), (1.0, "1"), (2.0, "1"), (2.0, "0.5")]:
        np.savez(tmp_path / "model.npz", A=np.eye(3) / 2, B=np.full(3, b))
        (tmp_path / "mine.py").write_text(f"def solve(problem):\n    return {factor} * problem.c\n")
        invoke(*arguments)
        counts.append(len(saved(tmp_path)))
    assert counts == [1, 1, 2, 3]
    assert [record.status for record in saved(tmp_path)] == ["converged", "converged", "tol-missed"]


def test_rows_without_data_or_memory_are_skipped_and_the_rest_goes_on(suite, tmp_path):
    result = invoke(
        *suite(f'[[run]]\nproblem = "rail"\n[[run]]\nproblem = "laplace6d"\nN = 1e12\nmaxmem = 200\n{GRID}')
    )
    assert (result.exit_code, [record.N for record in saved(tmp_path)]) == (0, [25])
    assert "Skipped 2 runs" in result.stderr
    for text in result.stderr, result.stdout, invoke("table", tmp_path).stdout:
        assert "rail_5177.mat" in text and "of memory" in one_line(text)


def test_a_skipped_run_is_made_once_it_can_be(suite, data, tmp_path):
    arguments = suite('[[run]]\nproblem = "rail-lumped"')
    invoke(*arguments)
    [reason] = tmp_path.glob("*.left-out")
    invoke(*arguments, "--data-dir", data / "paper")
    assert (len(saved(tmp_path)), reason.exists()) == (1, False)


def test_a_mistake_in_the_last_entry_stops_the_first(suite, tmp_path):
    result = invoke(*suite(f"{GRID}{GRID}tols = 1e-3"))
    assert (result.exit_code, saved(tmp_path)) == (2, [])
    assert "line 11: unknown key 'tols'. Did you mean 'tol'?" in result.stderr
    assert "Did you mean 'paper'?" in invoke("suite", "papr").stderr


def test_two_suites_in_one_folder_lose_nothing(suite, tmp_path):
    arguments = suite(f"{GRID}maxmem = [100, 110, 120]")
    processes = [start(*arguments, "--force", "--json") for _ in range(2)]
    printed = [line for process in processes for line in process.communicate()[0].splitlines()]
    assert len(printed) == 6
    assert sorted(printed) == sorted(record.to_json() for record in saved(tmp_path))
