"""Which layout runs get, and how it gives way on a narrow terminal."""

from pathlib import Path

import pytest
from report.reading import words
from report.sample_records import failed, misjudged_sweep, paper_row, record, six_solvers, ten_variants

from lyapbench.bench.records import load_records
from lyapbench.report.comparison.experiments import experiments_of
from lyapbench.report.tables.render import render_tables

PUBLISHED = Path(__file__).parents[2] / "results" / "published"


def table_count(text):
    return sum(set(line) == {"-", " "} for line in text.splitlines())


def test_one_size_is_one_table_with_a_line_for_each_solver():
    text = render_tables([*paper_row(), failed("mine", "crashed")], width=80)
    assert table_count(text) == 1
    assert (
        "solver status matvecs rank residual (s) fastest (budget 120) "
        "compress converged 658 35 5.3e-7 2.25 1.00 121 "
        "two-pass converged 1316 35 5.3e-7 2.75 1.22 121 "
        "restart converged 7202 35 9.9e-7 90.2 40.1 260! "
        "mine failed - - - - - - "
        "! over budget"
    ) in " ".join(word for word in text.split() if not word.startswith("--"))


def test_ten_variants_fit_80_columns_and_auto_names_its_method():
    text = render_tables(ten_variants(), width=80)
    assert table_count(text) == 1 and max(map(len, text.splitlines())) <= 80
    assert all(
        f"\n{name} " in text for name in ("auto (adi)", "rational-krylov/cg", "extended-krylov/direct")
    )
    assert "auto picked adi/multigrid." in text


def test_a_narrow_terminal_cuts_the_table_and_loses_no_figure():
    text = render_tables(paper_row(), width=46)
    assert table_count(text) == 2 and max(map(len, text.splitlines())) <= 46
    assert {"7202", "9.9e-7", "90.2", "260!"} <= set(text.split())


def test_several_sizes_keep_the_papers_layout_as_long_as_it_fits():
    runs = [*six_solvers(179776), *six_solvers(360000)]
    assert "360,000 1e-6 35 36 41 18 658 1316 7202 640" in words(runs, width=200)
    assert table_count(render_tables(runs, width=80)) == 1
    assert "# N 360,000 compress 35 658" in words(runs)


@pytest.mark.parametrize("options", [{"paper": True}, {"format": "latex"}])
def test_one_size_keeps_the_papers_layout_on_request(options):
    assert "Matvecs and scaled residual" in words(paper_row(), **options)


def test_the_published_tables_are_not_split_at_80_columns():
    assert "(continued)" not in words(load_records([PUBLISHED], pytest.fail), paper=True)
    paper_suite = words(load_records([PUBLISHED / "paper"], pytest.fail), paper=True)
    assert paper_suite.count("Matvecs and scaled residual") == 3


def rows(*runs):
    (experiment,) = experiments_of(runs)
    return [{name: run.record.status for name, run in case.runs.items()} for case in experiment.cases]


@pytest.mark.parametrize("limit", [{"max_matvecs": 50000}, {"timeout": 20.0}])
def test_a_limit_that_no_run_reached_makes_no_variant(limit):
    assert rows(record(), record("two-pass", **limit)) == [{"compress": "converged", "two-pass": "converged"}]
    assert rows(record(), record(**limit)) == [{"compress": "converged"}]


def test_a_reached_limit_sets_apart_only_the_run_that_it_stopped():
    first = record(), record("restart", status="max-matvecs")
    assert len(rows(*first, record("adaptive", max_matvecs=50000))) == 1
    assert rows(*first, record("restart", max_matvecs=50000)) == [
        {"compress": "converged", "restart": "converged"},
        {"restart": "max-matvecs"},
    ]


def test_memory_is_in_megabytes_where_overhead_swamps_the_vectors():
    text = words([record(N=371, peak_vectors=479)])
    assert "1.42 MB" in text and "(budget 0.36 MB)" in text and "fixed overhead swamps" in text
    assert "479" not in text and "over budget" not in text


def test_a_sweep_over_lambda_min_is_one_table_and_a_plot():
    text = render_tables(misjudged_sweep(), width=80)
    assert table_count(text) == 1 and "8 35 658* 658 6.3e-5* 9.2e-7" in " ".join(text.split())
    drawn = text.partition("c compress, a adaptive, | tol\n")[2].splitlines()
    assert ["".join(line.split()) for line in drawn[:3]] == ["1ca|", "4ca|", "8a|c"]
    decade = drawn[4].index("1e-7") - drawn[4].index("1e-8")
    assert drawn[2].index("c") - drawn[2].index("|") == pytest.approx(1.8 * decade, abs=2)


def test_a_sweep_has_the_revised_figures_and_one_run_of_adaptive_serves_all_rows():
    runs = [
        record(lambda_min_factor=2),
        record(lambda_min_factor=10),
        record("adaptive", matvecs=668, k=None),
    ]
    text = words(runs, paper=True)
    assert "2 35 32 658 668 669 5.3e-7 5.3e-7 3.1e-7 10 35 26 658 668 655 5.3e-7 5.3e-7 3.6e-4" in text
    assert "its one run stands in every row" in text
