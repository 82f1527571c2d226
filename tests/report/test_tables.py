"""What the tables show, and in which layout."""

import pytest
from report.reading import column, words
from report.sample_records import failed, large_study, misjudged_sweep, paper_row, record, ten_variants

from lyapbench.errors import InputError
from lyapbench.report.comparison import cells
from lyapbench.report.comparison.experiments import experiments_of
from lyapbench.report.tables.render import render_tables

RAIL = {"problem": "rail", "source": "paper", "N": 5177, "tol": 1e-3}


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")


def test_a_row_of_the_paper_stands_beside_it_unasked():
    runs = [record(times_s=[1.8, 2.0, 2.2]), record("two-pass", time_s=2.5, matvecs=1316, times_s=[2.5] * 3)]
    assert (
        "solver k matvecs residual time (s) time / two-pass memory "
        "compress 35 658 5.3e-7 2.00 0.80 (0.62 to 1.02) 121 (paper) 35 658 5.3e-7 3.7 0.72 - "
        "two-pass 35 1316 5.3e-7 2.50 1 121 (paper) 35 1316 5.3e-7 5.1 - - "
    ) in words(runs)
    assert "without set-up" in words(runs) and "revised" not in words(runs)


def test_the_first_command_leaves_its_table_thirteen_lines(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert len(render_tables(paper_row(times_s=[1.0, 2.0], relative_error=3e-9)).splitlines()) == 13


@pytest.mark.parametrize("other", [record("mine"), record(maxmem=200), record(N=10000)])
def test_any_other_run_brings_back_the_set_up(other):
    text = words([*paper_row(), other])
    assert "paper" not in text and "are with set-up" in text and " 2.25 " in text


def test_several_sizes_get_the_layout_of_the_paper():
    text = words(paper_row() + paper_row(N=1440000))
    assert "1,440,000 tuned 35 658 1316 7202 5.3e-7 5.3e-7 9.9e-7" in text
    assert "1,440,000 paper 44 1886 3772 >10000 5.9e-7 5.9e-7 -" in text
    assert "1,440,000 tuned 2.00 2.50 90.0 0.80 1,440,000 paper 105.5 114.0 >300 0.93" in text
    assert "Peak vectors at N 1,440,000: compress 121, two-pass 121, restart 260." in text


def test_the_ratios_of_both_back_ends_stand_above_the_papers():
    runs = [
        record(solver, backend=backend, time_s=seconds, times_s=[seconds] * 3)
        for backend, times in {"tuned": (0.48, 0.5), "plain": (1.5, 2.0)}.items()
        for solver, seconds in zip(("compress", "two-pass"), times, strict=True)
    ]
    assert (
        "179,776 tuned 0.480 0.500 0.96 (0.96 to 0.96) 179,776 plain 1.50 2.00 0.75 (0.75 to 0.75) "
        "179,776 paper 3.7 5.1 0.72"
    ) in words(runs)


def test_the_authors_are_credited_only_where_their_figures_show():
    assert "Casulli" not in words([record("adaptive")], paper=True)


def test_no_row_holds_only_dashes():
    text = words(paper_row() + paper_row(N=360000), paper=True)
    assert text.count("360,000 revised") == 1 and "360,000 revised 5.7 7.1 - 0.80" in text


@pytest.mark.parametrize("sizes", [[10000], [10000, 40000]])
def test_a_plugins_solves_stand_beside_its_matvecs(sizes, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    own = {"label": "Extended Krylov", "matvecs": 30, "solves": 77, "relative_error": 1e-10}
    runs = [run for N in sizes for run in (*paper_row(N=N), record("a:f", N=N, **own))]
    assert words(runs).count("Extended Krylov 35 77 30 ") == len(sizes)


def test_capped_runs_read_as_bounds_and_have_no_ratio():
    runs = [
        record("compress", status="max-matvecs", matvecs=9998, time_s=8.0),
        record("two-pass", status="timeout", matvecs=4000, time_s=300.4, residual=None),
    ]
    assert column(runs, "matvecs") + column(runs, "time (s)") == [">10000", ">4000", ">8.25", ">300"]
    assert "time /" not in words(runs) and "> stopped at a limit" in words(runs)


def test_a_missed_tolerance_is_marked_explained_and_no_base():
    runs = [record("compress", status="tol-missed", residual=1.1e-3), record("adi", time_s=4.25)]
    assert column(runs, "residual") + column(runs, "time / fastest") == ["1.1e-3*", "5.3e-7", "0.50*", "1"]
    assert "* tol-missed:" in words(runs)


def test_a_failure_is_shown_with_its_reason():
    runs = [record("compress"), failed("restart", "out of\nmemory")]
    assert column(runs, "time (s)") == ["2.25", "failed"]
    assert "restart failed (N 179,776): out of memory" in words(runs)
    assert "/a/long/path" in words([failed("mine", "/a/long/path" * 100)])


def test_the_speed_up_pairs_only_runs_that_differ_in_the_back_end():
    tuned = [record(), record("adaptive", time_s=1.0)]
    assert "plain / tuned compress 6.50 Time" in words(
        [*tuned, record(backend="plain", time_s=13.0)], paper=True
    )
    assert "plain / tuned" not in words([*tuned, record(backend="plain", environment={"machine": "other"})])


def test_the_newest_of_repeated_runs_counts():
    runs = [record(time_s=5.0, created="2026-02-01"), record(time_s=1.0, created="2026-01-01")]
    assert column(runs, "time (s)") == ["5.25"]


@pytest.mark.parametrize(
    ("difference", "shown"),
    [
        ({"backend": "plain"}, "plain"),
        ({"tol": 1.01e-6}, "1.01e-6"),
        ({"maxmem": 200}, "200"),
        ({"max_matvecs": 500, "status": "max-matvecs"}, "max-matvecs 500"),
        ({"timeout": 20.0, "status": "timeout"}, "timeout 20 s"),
        ({"column": 2}, "column 2"),
        ({"columns": 7}, "# columns 7"),
        ({"source": "morwiki"}, "source morwiki"),
        ({"environment": {"machine": "ffff"}}, "machine ffff"),
        ({"environment": {"threads": 16}}, " 16 "),
        ({"environment": {"ranks": 64}}, " 64 "),
        ({"environment": {"lyapbench": "0.2.0"}}, "lyapbench 0.2.0"),
        ({"environment": {"packages": {"numpy": "9.0"}}}, "numpy 9.0"),
        ({"environment": {"input_checksum": "sha256:cdcd"}}, "input cdcd"),
    ],
)
def test_a_row_never_mixes_conditions_and_says_what_differs(difference, shown):
    runs = [record("compress"), record("two-pass", **difference)]
    assert [len(case.runs) for experiment in experiments_of(runs) for case in experiment.cases] == [1, 1]
    assert shown in words(runs)


def test_neither_a_peers_package_nor_each_sizes_own_input_makes_a_variant():
    packages = record().environment["packages"] | {"pymor": "2026.1"}
    peer = record("pymor-adi", environment={"packages": packages})
    text = words([record(), peer, record(N=360000, environment={"input_checksum": "sha256:cdcd"})])
    assert "# N 179,776 compress" in text and "# N 360,000 compress" in text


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
    assert column([record(N=371, peak_vectors=479)], "memory") == ["1.42 MB"]


def test_a_sweep_over_lambda_min_is_one_table_with_the_revised_figures():
    text = words(misjudged_sweep(), paper=True)
    assert text.count("4D Laplacian") == 1
    assert "compress 8 35 658 6.3e-5* 2.00* 121 (revised) 8 27 704 6.3e-5 - - adaptive 8 - 658" in text


def test_a_problem_of_ones_own_goes_by_its_label():
    own = record(problem="mine:plate?contrast=100", problem_label="Plate", source="function")
    assert words([own]).startswith("Plate (contrast=100) N 179,776")


def test_the_rail_footnote_comes_with_the_published_rows_only():
    assert "solve another equation" in words([record(**RAIL)], paper=True)
    assert "solve another equation" not in words([record(**RAIL)])


@pytest.mark.parametrize(
    "difference",
    [{"source": "morwiki"}, {"source": "file"}, {"tol": 1e-5}, {"maxmem": 200}, {"column": 2}, {"N": 371}],
)
def test_published_figures_stand_only_beside_the_same_experiment(difference):
    assert "669" in words([record(**RAIL)], paper=True)
    text = words([record(**RAIL | difference)], paper=True)
    assert "669" not in text and "The paper has no figures" in text


def test_a_table_too_wide_for_the_terminal_has_its_times_below_its_work(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    name = "some.package.module:" + "long_name_" * 9
    runs = [*large_study(), *ten_variants(relative_error=1e-10), record(name, time_s=0.01, tol=1.25e-7)]
    text = render_tables(runs, paper=True)
    assert max(map(len, text.splitlines())) <= 80
    assert {"0.0100", "45.0", "6.00", "1900!", "21000"} <= set(text.split())


@pytest.mark.parametrize(
    ("value", "text"), [(0, "0"), (0.012345, "0.0123"), (9.996, "10.0"), (105.4, "105"), (12345.6, "12346")]
)
def test_times_have_three_significant_digits(value, text):
    assert cells.significant(value) == text


def test_no_records_give_no_text_and_an_unknown_format_is_refused():
    assert render_tables([]) == ""
    with pytest.raises(InputError, match="Did you mean 'latex'"):
        render_tables([record()], "latx")


def test_revised_figures_stand_under_their_own_name_and_inner_solver():
    text = words(ten_variants(), paper=True)
    assert "auto (adi/multigrid) 35 20 310" in text
    assert "420! (revised) - 20 - 1.6e-7 1.9 - - rational-krylov/cg" in text
    assert "80 (revised) - 20 6487 1.6e-7 10.0 - - rational-krylov/multigrid" in text
    assert "revised: the authors' revised experiments." in text
    assert "revised" not in words(ten_variants())


def test_revised_figures_go_by_their_own_tol():
    cube = {"problem": "laplace6d", "N": 175616}
    assert "(revised) 33 172" in words([record(tol=1e-12, **cube)], paper=True)
    assert "revised" not in words([record(tol=1e-6, **cube)], paper=True)
