import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt
from report.sample_records import (
    AWKWARD_NAMES,
    awkward_records,
    failed,
    large_study,
    record,
    ten_variants,
    tol_sweep,
)

from lyapbench.report.tables import FORMATS
from lyapbench.report.tables.render import render_tables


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
