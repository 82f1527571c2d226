import json
import os
import platform
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import psutil
import pytest
from bench.harness import QUICK, has_ended, invoke, one_line, saved, start, wait_until
from scipy import io
from spectra import laplace_matrix

from lyapbench.problems.instances import find_instances


def test_the_default_solvers_run_and_are_saved_and_tabled(tmp_path):
    result = invoke("run", "laplace4d", "--N", "2.6e3", "--out", tmp_path)
    compress, two_pass, restart = records = saved(tmp_path)
    assert result.exit_code == 0
    assert [record.solver for record in records] == ["compress", "two-pass", "restart"]
    assert {(record.N, record.status, record.tol) for record in records} == {(2500, "converged", 1e-6)}
    assert (compress.matvecs, two_pass.matvecs, restart.matvecs) == (119, 238, 74)
    assert "N = 2600 became 2,500 = 50²" in result.stderr
    assert result.stdout == invoke("table", tmp_path).stdout
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert len(result.stderr.splitlines()) == 6
    assert set(compress.environment) == {
        *("machine", "cpu", "cores", "memory_bytes", "os", "python", "threads", "ranks"),
        *("blas", "blas_kernel", "packages", "lyapbench", "input_checksum"),
    }
    assert platform.node() not in compress.environment.values()


def test_the_papers_first_row_within_its_memory(tmp_path):
    invoke("run", "laplace4d", "--solver", "compress", "--out", tmp_path)
    [record] = saved(tmp_path)
    assert (record.N, record.k, record.matvecs, f"{record.residual:.1e}") == (179_776, 35, 658, "5.3e-07")
    assert 110 < record.peak_vectors <= 128


def test_rail_runs_on_the_papers_file(data, tmp_path):
    invoke(
        "run", "rail", "--solver", "compress", "--repeats", 2, "--data-dir", data / "paper", "--out", tmp_path
    )
    [record] = saved(tmp_path)
    assert (record.N, record.source, record.tol, record.status) == (5177, "paper", 1e-3, "converged")
    assert (record.matvecs, len(record.times_s)) == (pytest.approx(746, rel=0.1), 2)
    assert record.environment["input_checksum"].startswith("sha256:be773fcb")


def test_a_capped_run_is_a_result(tmp_path):
    capped = ["--solver", "compress", "--max-matvecs", 20, "--repeats", 3]
    result = invoke("run", "laplace4d", "--N", 2500, *QUICK, *capped, "--out", tmp_path)
    [record] = saved(tmp_path)
    assert (result.exit_code, record.status, record.matvecs, len(record.times_s)) == (0, "max-matvecs", 20, 1)
    assert ">20" in result.stdout


def test_own_files_run_with_the_chosen_column(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    io.mmwrite("K.mtx", -laplace_matrix(2, 6))
    eigenvector = np.outer(*[np.sin(np.arange(1, 7) * np.pi / 7)] * 2).ravel()
    np.save("loads.npy", np.column_stack([np.cos(np.arange(36.0)), eigenvector, np.zeros(36)]))
    run = ["run", "--A", tmp_path / "K.mtx", "--B", tmp_path / "loads.npy", *QUICK, "--solver", "compress"]
    assert invoke(*run).exit_code == invoke(*run, "--column", 2).exit_code == 0
    first, second = saved(tmp_path / "results")
    assert (first.source, first.column, first.status, second.column) == ("file", 1, "converged", 2)
    assert second.rank == 1 < first.rank
    assert str(tmp_path) not in first.to_json()
    for column, message in [(3, "B is zero"), (4, "choose one from 1 to 3")]:
        result = invoke(*run, "--column", column)
        assert (result.exit_code, message in result.stderr) == (2, True)


def test_all_columns_are_one_equation(tmp_path):
    run = ["run", "heat3d", "--N", 64, *QUICK, "--solver", "adaptive", "--out", tmp_path]
    assert invoke(*run).exit_code == invoke(*run, "--column", "all").exit_code == 0
    first, every = saved(tmp_path)
    assert (first.columns, first.max_matvecs, every.columns, every.max_matvecs) == (1, 10_000, 4, 40_000)
    assert (every.status, every.method, every.rank > first.rank) == ("converged", "adaptive", True)


def test_a_laplacian_as_csr_is_the_same_equation_without_its_spectrum(tmp_path):
    run = ["run", "laplace4d", "--N", 900, *QUICK, "--solver", "compress", "--out", tmp_path]
    assert invoke(*run).exit_code == invoke(*run, "--source", "csr").exit_code == 0
    stencil, stored = saved(tmp_path)
    assert (stored.source, stored.status, stored.k > stencil.k) == ("csr", "converged", True)
    A, _, B = find_instances("laplace4d", [900], "csr")[0].loaded(None).given()
    assert abs(A - laplace_matrix(2, 30)).max() == 0
    np.testing.assert_array_equal(B, find_instances("laplace4d", [900])[0].given()[2])


def test_held_unknowns_and_one_triangle_are_taken(tmp_path):
    A, b = laplace_matrix(2, 4).toarray(), np.arange(16.0)
    A[0, 0] = 1e30
    np.savez(tmp_path / "model.npz", A=np.tril(A), B=b)
    run = ["run", tmp_path / "model.npz", *QUICK, "--solver", "compress", "--out", tmp_path]
    assert "--mirror" in invoke(*run).stderr
    (tmp_path / "suite.toml").write_text(
        '[[run]]\nproblem = "model.npz"\nmirror = true\nsolvers = "adaptive"\nbackend = "plain"'
    )
    invoke(*run, "--mirror")
    invoke("suite", tmp_path / "suite.toml", "--out", tmp_path)
    records = saved(tmp_path)
    assert [(record.N, record.status) for record in records] == [(16, "converged")] * 2
    assert all("15 free unknowns" in " ".join(record.notes) for record in records)


def test_a_suite_names_files_and_picks_columns_as_run_does(tmp_path):
    np.save(tmp_path / "K.npy", laplace_matrix(2, 4).toarray())
    np.save(tmp_path / "M.npy", np.arange(1.0, 17))
    loads = np.random.default_rng(0).random((16, 3))
    np.savetxt(tmp_path / "loads.csv", loads, delimiter=",", header="fan,pump,lamp")
    files = {"A": "K.npy", "E": "M.npy", "B": "loads.csv:lamp,fan"}
    keys = files | {"column": "all", "solvers": "adaptive", "backend": "plain"}
    (tmp_path / "suite.toml").write_text("[[run]]\n" + "\n".join(f'{k} = "{v}"' for k, v in keys.items()))
    options = [f"--{name}={tmp_path / place}" for name, place in files.items()]
    invoke("run", *options, "--column=all", "--solver=adaptive", "--backend=plain", "--out", tmp_path / "run")
    invoke("suite", tmp_path / "suite.toml", "--out", tmp_path / "suite")
    [of_run], [of_suite] = saved(tmp_path / "run"), saved(tmp_path / "suite")
    assert (of_suite.status, of_suite.columns) == ("converged", 2)
    assert of_suite.environment["input_checksum"] == of_run.environment["input_checksum"]


def test_a_bad_matrix_gets_one_message_and_no_record(tmp_path):
    np.savez(tmp_path / "model.npz", A=[[2.0, 1.0], [0.0, 2.0]], B=[1.0, 1.0])
    result = invoke("run", tmp_path / "model.npz", *QUICK, "--out", tmp_path)
    assert (result.exit_code, result.stderr.count("A is not symmetric"), saved(tmp_path)) == (2, 1, [])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Name one of laplace4d"),
        ("laplace", "Did you mean 'laplace"),
        ("missing.mat", "missing.mat"),
        ("laplace4d --solver twopass", "Did you mean 'two-pass'?"),
        ("rail --N 5177 --N 5000", "N = 5177, 20209, 79841"),
        ("rail --source morwki", "Did you mean 'morwiki'?"),
        ("laplace4d --source morwiki", "is generated"),
        ("heat3d --source csr", "is generated"),
        ("heat3d --N 7", "at least 8"),
        ("heat3d --column 5", "from 1 to 4"),
        ("heat3d --column every", "nor 'all'"),
        ("heat3d --inner lu", "'direct', 'cg', 'multigrid'"),
        ("heat3d --mirror", "takes no --mirror"),
        ("laplace4d --lambda-min-factor 0", "positive number"),
        ("laplace4d --N 100 --lambda-min-factor 1000", "above λmax"),
        ("rail --A A.mtx", "takes no --A"),
        ("laplace4d --tol 0", "positive number"),
        ("laplace4d --tol nan", "positive number"),
        ("laplace4d --timeout inf", "positive number of seconds"),
        ("laplace4d --N 0", "positive whole number"),
        ("laplace4d --N 100 --N 180000 --maxmem 60", "maxmem ≥ 72"),
        ("laplace4d --N 100 --N 1e13", "N up to about"),
        ("laplace6d --N 1e300", "cannot fit"),
        ("laplace4d --out taken", "Give --out a place"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    result = invoke("run", *arguments.split())
    assert (result.exit_code, result.stdout, os.listdir(tmp_path)) == (2, "", ["taken"])
    assert message in one_line(result.stderr)


@pytest.mark.parametrize(
    ("problem", "file"), [("rail", "fenics_rail_371.zip"), ("thermal", "heatEquation_n200m1q1.mat")]
)
def test_offline_the_message_gives_the_url(problem, file, tmp_path):
    result = invoke("run", problem, "--source", "morwiki", "--out", tmp_path)
    assert result.exit_code == 1
    assert any(word.startswith("https://") and file in word for word in result.stderr.split())


def test_json_output_holds_records_alone(tmp_path):
    solvers = ["--solver", "own_solvers:chatty", "--solver", "compress", "--repeats", 1]
    stdout, stderr = start(
        "run", "laplace4d", "--N", 25, *QUICK, *solvers, "--json", "--out", tmp_path
    ).communicate()
    assert [json.loads(line) for line in stdout.splitlines()] == [
        json.loads(record.to_json()) for record in saved(tmp_path)
    ]
    assert len(saved(tmp_path)) == 2
    assert "from Python" in stderr and "from C" in stderr


def test_ctrl_c_keeps_finished_records_and_leaves_no_process(tmp_path, monkeypatch):
    monkeypatch.setenv("STARTED", str(tmp_path / "started"))
    solvers = ["--solver", "compress", "--solver", "own_solvers:spawning"]
    # A shell starts a background job with SIGINT ignored, and its children inherit that.
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    process = start("run", "laplace4d", "--N", 25, *QUICK, *solvers, "--out", tmp_path, **options)
    wait_until((tmp_path / "started").exists)
    descendants = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, signal.SIGINT)
    stdout, stderr = process.communicate()
    assert (process.returncode, "Traceback" in stderr, "compress" in stdout) == (130, False, True)
    assert [record.solver for record in saved(tmp_path)] == ["compress"]
    assert len(descendants) >= 2
    wait_until(lambda: all(map(has_ended, descendants)))


def test_a_terminal_shows_live_progress(tmp_path):
    screen, terminal = os.openpty()
    stuck = ["--solver", "own_solvers:stuck", "--timeout", 1]
    process = start("run", "laplace4d", "--N", 25, *QUICK, *stuck, "--out", tmp_path, stderr=terminal)
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as stream:  # Linux ends a terminal with an error
        while chunk := stream.read(4096):
            shown += chunk
    process.communicate()
    assert b"7 matvecs, estimate 5.0e-01 (tol 1e-06)" in shown


def test_no_help_loads_a_heavy_package():
    program = """
import sys
import click
from lyapbench.cli.main import main

for name in main.list_commands(click.Context(main)):
    main([name, "--help"], standalone_mode=False)
assert not {"pandas", "matplotlib", "numba", "scipy"} & set(sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert max(map(len, result.stdout.splitlines())) <= 80
