import re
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

from lyapbench.problems.catalog import families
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
    assert "&gt; stopped" in html and "<li>* tol-missed" in html


def test_markdown_gives_many_solvers_a_line_each():
    lines = render_tables(ten_variants() + ten_variants(360000), "markdown").splitlines()
    assert max(line.count("|") for line in lines) <= 14
    assert sum("rational-krylov/cg" in line for line in lines if line.startswith("|")) == 2


def test_latex_compiles_within_the_margins(require, tmp_path):
    require(shutil.which("pdflatex"), "pdflatex is not installed")
    sweep = [record(problem="sweep", maxmem=maxmem) for maxmem in range(100, 180)]
    many_tables = [record(problem=f"model{number}") for number in range(25)]
    figures = {"relative_error": 1e-10, "error_is_bound": True, "solves": 12345, "matvecs": 1234567}
    widest = [
        record(
            name, tol=tol, totals_s=[0.001 * len(name), 200.0], environment={"machine": machine}, **figures
        )
        for name in ("compress", "some.package.module:" + "a_long_name_" * 5)
        for tol in (1e-3, 1.25e-10)
        for machine in ("a" * 12, "b" * 12)
    ] + [failed(f"mine{number}", "A long reason. " * 30) for number in range(20)]
    log = pdflatex_log(
        render_tables(large_study() + ten_variants(360000) + sweep + many_tables, "latex", paper=True)
        + render_tables(tol_sweep() + tol_sweep(1440000) + widest, "latex"),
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


def test_latex_has_one_float_and_label_for_each_experiment(require, tmp_path):
    require(shutil.which("pdflatex"), "pdflatex is not installed")
    runs = [
        run
        for name in ("laplace4d", "rail", "thermal")
        for family in [families()[name]]
        for row in family.published
        for run in paper_row(problem=name, source="paper", N=row.N, tol=family.tol, times_s=[1.0, 2.0])
    ]
    latex = render_tables([*runs, record(problem="a b"), record(problem="a_b")], "latex", paper=True)
    assert re.findall(r"label{tab:(.*)}", latex) == ["a-b", "a-b:2", "laplace4d", "rail", "thermal"]
    assert latex.count(r"\begin{table}") == 5 and r"$5.3{\times}10^{-7}$" in latex
    log = pdflatex_log(latex, tmp_path)
    assert "Overfull" not in log and "Float too large" not in log
