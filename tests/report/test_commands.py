import subprocess
import sys

import pytest
from click.testing import CliRunner
from report.sample_records import failed, paper_row, record

from lyapbench.bench.records import save_record
from lyapbench.cli.main import main
from lyapbench.report.record_paths import save_left_out
from lyapbench.report.tables import FORMATS
from lyapbench.report.tables.render import render_tables


@pytest.fixture(autouse=True)
def results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "results"
    folder.mkdir()
    (tmp_path / "empty").mkdir()
    (tmp_path / "file").touch()
    for run in paper_row():
        save_record(run, folder)
    return folder


def lyapbench(arguments):
    return CliRunner().invoke(main, arguments.split(), catch_exceptions=False)


@pytest.mark.parametrize("table_format", FORMATS)
def test_table_prints_results_alone_and_names_damage_apart(results, table_format):
    (results / "damaged.json").write_text("{")
    result = lyapbench(f"table results --paper --format {table_format}")
    assert result.exit_code == 0
    expected = render_tables(paper_row(), table_format, paper=True)
    assert sorted(result.stdout.splitlines()) == sorted(expected.splitlines())
    assert "damaged.json" in result.stderr


def test_published_runs_show_only_when_named_or_alone(results):
    (results / "published" / "suite").mkdir(parents=True)
    save_record(record(problem="theirs"), results / "published" / "suite")
    own = lyapbench("table results")
    assert "laplace4d" in own.stdout and "theirs" not in own.stdout and "published" in own.stderr
    both = lyapbench("table results results/published")
    assert "laplace4d" in both.stdout and "theirs" in both.stdout and not both.stderr
    assert "laplace4d" not in lyapbench("table results/published").stdout
    for path in results.glob("*.json"):
        path.unlink()
    assert "theirs" in lyapbench("table results").stdout


def test_a_clone_shows_the_papers_suite_after_ones_own_runs_and_a_line_for_each_other(results):
    for suite, problem in {"paper": "papers", "speed": "theirs"}.items():
        (results / "published" / suite).mkdir(parents=True)
        save_record(record(problem=problem, matvecs=4321), results / "published" / suite)
    text = lyapbench("table results").stdout
    assert text.index("laplace4d") < text.index("papers") and text.count("4321") == 1
    assert text.endswith("\nlyapbench table results/published/speed  # theirs\n")
    assert "papers" not in lyapbench("table results --format latex").stdout
    for path in results.glob("*.json"):
        path.unlink()
    latex = lyapbench("table results --format latex")
    assert "papers" in latex.stdout and "published" not in latex.stdout and "speed" in latex.stderr
    assert lyapbench("table results --format csv").stdout.count("4321") == 2


def test_a_run_left_out_shows_its_reason_until_it_is_made(results, tmp_path):
    direct = {"N": 1440000, "inner_asked": "direct"}
    for reason in ("An earlier reason.", "The factors need 40 GB."):
        for solver in ("rational-krylov", "extended-krylov"):
            save_left_out(failed(solver, reason, run_key=solver, **direct), results)
    line = f"rational-krylov/direct, extended-krylov/direct on laplace4d, N 1,440,000, tol 1e-6: {reason}"
    for table_format in ("text", "markdown", "latex"):
        shown = " ".join(lyapbench(f"table results --format {table_format}").stdout.split())
        assert line in shown and "earlier" not in shown and "failed" not in shown
    assert "krylov" not in lyapbench("table results --format csv").stdout
    lyapbench("report results")
    assert line in (tmp_path / "report.html").read_text("utf-8")
    save_record(record("rational-krylov", **direct), results)
    assert "\nextended-krylov/direct on" in lyapbench("table results").stdout


def test_report_saves_the_page_and_each_plot_in_each_format(tmp_path):
    formats = "--plot-format pdf --plot-format svg --plot-format png"
    assert lyapbench(f"report results -o new/page.html --plots figures {formats}").exit_code == 0
    assert (tmp_path / "new" / "page.html").read_text("utf-8").count("<img") == 2
    for suffix, signature in {"pdf": b"%PDF", "svg": b"<?xml", "png": b"\x89PNG"}.items():
        for stem in ("laplace4d-overview-N-179776", "laplace4d-convergence-N-179776"):
            assert (tmp_path / "figures" / f"{stem}.{suffix}").read_bytes().startswith(signature)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("table empty", "lyapbench run"),
        ("table absent", "does not exist"),
        ("report empty", "lyapbench run"),
        ("report results -o empty", "such as report.html"),
        ("report results -o results/run.json", "such as report.html"),
        ("report results -o file/report.html", "Give -o a place"),
        ("report results --plots file", "Give --plots a place"),
        ("report results --plot-format png", "Add --plots DIR"),
    ],
)
def test_bad_input_exits_2_with_the_remedy_and_writes_no_page(tmp_path, arguments, remedy):
    result = lyapbench(arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert remedy in result.stderr
    assert not list(tmp_path.rglob("*.html"))


def test_help_and_text_tables_load_no_heavy_library():
    script = """
import sys
from lyapbench.cli.main import main
for arguments in (["table", "--help"], ["report", "--help"], ["table", "results"]):
    main(arguments, standalone_mode=False)
sys.exit(", ".join({"pandas", "matplotlib", "numba"} & set(sys.modules)) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
