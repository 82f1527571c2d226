import csv
import io
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt
from report.sample_records import (
    AWKWARD_NAMES,
    awkward_records,
    failed,
    large_study,
    paper_row,
    record,
    ten_variants,
    tol_sweep,
)

from lyapbench.report.tables import FORMATS
from lyapbench.report.tables.render import render_tables

RELEASED_COLUMNS = (
    "problem,source,N,solver,backend,tol,maxmem,max_matvecs,timeout,column,status,k,matvecs,rank,residual,"
    "peak_vectors,setup_s,time_s,time_min_s,time_max_s,repeats,threads,ranks,machine,cpu,blas,blas_kernel,"
    "python,lyapbench,input_checksum,created,error"
)
RELEASED_PAPER_COLUMNS = (
    "paper_k,paper_matvecs,paper_matvecs_capped,paper_residual,paper_time_s,paper_time_capped"
)

PLAIN_COLUMNS = (
    *("name", "solve_time_s", "total_time_s", "total_time_min_s", "total_time_max_s", "total_peak_vectors"),
    *("error_of_X", "failure_message", "spectrum_low", "spectrum_high"),
)


def csv_rows(records, paper=False, format="csv"):
    return list(csv.DictReader(io.StringIO(render_tables(records, format, paper))))


def pdflatex_log(tables, folder):
    (folder / "tables.tex").write_text(tables, "utf-8")
    (folder / "main.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{tables}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main.tex"]
    result = subprocess.run(command, cwd=folder, capture_output=True, errors="replace", timeout=60)
    assert result.returncode == 0, result.stdout
    return result.stdout


@pytest.mark.parametrize("table_format", FORMATS)
def test_no_control_character_gets_through(table_format):
    assert render_tables(awkward_records(), table_format).replace("\n", "").isprintable()


def test_markdown_keeps_users_text_as_text():
    parser = MarkdownIt().enable("table")
    tokens = parser.parse(render_tables(awkward_records(), "markdown"))
    inline = [child for token in tokens for child in token.children or []]
    assert {child.type for child in inline} == {"text"}
    assert not any(token.type == "html_block" for token in tokens)
    assert set(AWKWARD_NAMES[:5]) <= {child.content for child in inline}


def test_markdown_has_the_figures_and_its_notes_are_no_markup():
    html = MarkdownIt().enable("table").render(render_tables(large_study(), "markdown"))
    assert ">&gt;10000</td>" in html and ">1.1e-3*</td>" in html
    assert "<li>&gt; stopped" in html and "<li>* tol-missed" in html


def test_markdown_gives_many_solvers_a_line_each():
    lines = render_tables(ten_variants() + ten_variants(360000), "markdown").splitlines()
    assert max(line.count("|") for line in lines) <= 14
    assert sum("rational-krylov/cg" in line for line in lines if line.startswith("|")) == 2


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("table_format", ["csv", "csv-full"])
def test_the_error_follows_the_released_columns(table_format, paper):
    (released,) = csv_rows([record()], paper, table_format)
    runs = [record(relative_error=0.046), record(N=360000, no_reference="=too large")]
    graded, ungraded = csv_rows(runs, paper, table_format)
    older = list(released)[: -len(PLAIN_COLUMNS)]
    assert list(graded) == [*older, "relative_error", "no_reference", *PLAIN_COLUMNS]
    assert (graded["relative_error"], graded["no_reference"]) == ("0.046", "")
    assert (ungraded["relative_error"], ungraded["no_reference"]) == ("", "'=too large")


def test_csv_has_one_row_a_run_with_plain_numbers():
    capped = record("restart", status="max-matvecs", matvecs=9998, k=None, created="2026-06-01")
    compress, two_pass, restart = csv_rows(paper_row(N=360000), paper=True)
    assert (compress["N"], compress["k"], float(compress["residual"])) == ("360000", "35", 5.3e-7)
    assert (two_pass["paper_matvecs"], two_pass["paper_matvecs_capped"]) == ("1872", "False")
    assert (restart["paper_matvecs"], restart["paper_matvecs_capped"]) == ("10000", "True")
    rows = csv_rows([*paper_row(), capped])
    assert [(row["k"], row["matvecs"]) for row in rows] == [("35", "658"), ("35", "1316"), ("", "9998")]


def test_csv_keeps_the_released_columns_and_every_run():
    runs = [*ten_variants(), record(max_matvecs=50000), record(lambda_min_factor=2), record(columns=7)]
    rows = csv_rows(runs)
    plain = ",".join([*PLAIN_COLUMNS, "columns", "lambda_min_factor"])
    assert ",".join(rows[0]) == f"{RELEASED_COLUMNS},{plain}" and len(rows) == len(runs)
    assert ",".join(csv_rows(runs, paper=True)[0]) == f"{RELEASED_COLUMNS},{RELEASED_PAPER_COLUMNS},{plain}"


def test_csv_names_the_figures_of_the_table_plainly():
    timed, crashed = csv_rows([record(relative_error=0.046, total_vectors=430.0), failed("mine", "crashed")])
    assert (timed["time_s"], timed["solve_time_s"], timed["total_time_s"]) == ("2.0", "2.0", "2.25")
    assert (timed["total_peak_vectors"], timed["error_of_X"], timed["error"]) == ("430.0", "0.046", "")
    assert (crashed["failure_message"], crashed["total_time_min_s"]) == ("crashed", "")


def test_full_csv_adds_totals_inner_solves_and_revised_figures():
    rows = csv_rows(ten_variants(), paper=True, format="csv-full")
    (row,) = (row for row in rows if (row["solver"], row["inner"]) == ("rational-krylov", "cg"))
    assert (row["total_s"], row["total_vectors"], row["revised_matvecs"]) == ("9.0", "80", "6487")
    assert ",".join(row).startswith(f"{RELEASED_COLUMNS},{RELEASED_PAPER_COLUMNS},")


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " \r=1"])
def test_csv_holds_no_formula(name):
    (row,) = csv_rows([record(name, problem=name, error=name, environment={"cpu": name})])
    assert {row[key] for key in ("solver", "problem", "error", "cpu")} == {"'" + name.strip()}


def test_latex_compiles_within_the_margins(require, tmp_path):
    require(shutil.which("pdflatex"), "pdflatex is not installed")
    sweep = [record(problem="sweep", maxmem=maxmem) for maxmem in range(100, 180)]
    many_tables = [record(problem=f"model{number}") for number in range(25)]
    log = pdflatex_log(
        render_tables(large_study() + ten_variants(360000) + sweep + many_tables, "latex", paper=True)
        + render_tables(tol_sweep() + tol_sweep(1440000), "latex"),
        tmp_path,
    )
    assert "Overfull" not in log and "Float too large" not in log


def test_latex_keeps_users_text_as_text(require, tmp_path):
    require(shutil.which("pdflatex"), "pdflatex is not installed")
    latin1 = record(problem="".join(map(chr, range(33, 256))))
    tables = render_tables(
        [*awkward_records(), latin1], "latex", left_out=[failed(name, name) for name in AWKWARD_NAMES]
    )
    assert r"\textbackslash{}input\{x\} 50\% \$a\_b" in tables
    assert "Output written" in pdflatex_log(tables, tmp_path)


def test_latex_tables_have_their_own_labels_and_notes(require, tmp_path):
    require(shutil.which("pdflatex"), "pdflatex is not installed")
    runs = [record(), record("two-pass", time_s=2.1), record("restart", time_s=9.0, peak_vectors=260.0)]
    latex = render_tables([*runs, record(problem="a b"), record(problem="a_b")], "latex")
    tables = latex.split(r"\begin{table}")[-3:]
    for note, under in ("residual is relative", 0), ("undecided:", 1), ("over budget:", 2):
        assert [note in table for table in tables] == [index == under for index in range(3)]
    assert latex.count(r"\label{") == latex.count(r"\begin{table}")
    for _ in range(2):
        log = pdflatex_log(latex + r"See \ref{tab:laplace4d:time-with-set-up}.", tmp_path)
    assert "undefined" not in log and "multiply" not in log


def test_each_latex_table_explains_its_own_marks():
    tables = render_tables([record(status="tol-missed")], "latex").split(r"\begin{table}")[1:]
    assert ["tol-missed:" in table for table in tables] == [True, True, False]
    assert r"$5.3{\times}10^{-7}${*}" in tables[0]
