import pytest
from report.reading import columns, words
from report.sample_records import failed, large_study, paper_row, record, six_solvers, ten_variants

from lyapbench.errors import InputError
from lyapbench.report.comparison import cells
from lyapbench.report.comparison.experiments import experiments_of
from lyapbench.report.tables.render import render_tables

RAIL = {"problem": "rail", "source": "paper", "N": 5177, "tol": 1e-3}


def test_the_default_solvers_get_the_layout_of_the_paper():
    text = words(paper_row(N=1440000), paper=True)
    assert "1,440,000 1e-6 35 658 1316 7202 5.3e-7 9.9e-7" in text
    assert "(paper) 1e-6 44 1886 3772 >10000 5.9e-7 -" in text
    assert "1,440,000 2.00 2.50 90.0 0.80 compress 1.25" in text
    assert "(paper) 105.5 114.0 >300 0.93 - -" in text
    assert "As in the paper, time and memory are of the solve alone" in text
    assert "1,440,000 120 121 121 260!" in text
    assert columns(paper_row(), paper=True)["longest set-up (s)"] == ("0.250",)


def test_unequal_residuals_get_a_column_each():
    table = columns([record("compress"), record("two-pass", residual=7e-7)])
    assert (table["residual compress"], table["residual two-pass"]) == (("5.3e-7",), ("7.0e-7",))


def test_capped_runs_read_as_bounds_and_have_no_ratio():
    runs = [
        record("compress", status="max-matvecs", matvecs=9998, time_s=8.0),
        record("two-pass", status="timeout", matvecs=4000, time_s=300.4, residual=None),
    ]
    table = columns(runs)
    assert table["matvecs compress"] + table["time (s) compress"] == (">10000", ">8.25")
    assert table["matvecs two-pass"] + table["time (s) two-pass"] == (">4000", ">300")
    assert table["fastest converged"] == ("none",)
    assert "ratio compress/ two-pass" not in table
    assert "> stopped at the limit" in words(runs)


def test_a_missed_tolerance_is_marked_explained_and_cannot_win():
    runs = [record("compress", status="tol-missed", residual=1.1e-3), record("two-pass", time_s=4.25)]
    table = columns(runs)
    assert table["residual compress"] + table["ratio compress/ two-pass"] == ("1.1e-3*", "0.50*")
    assert table["fastest converged"] == ("two-pass",)
    assert "* tol-missed:" in words(runs)


def test_a_failure_is_shown_with_its_reason():
    runs = [record("compress"), failed("restart", "out of\nmemory")]
    assert columns(runs)["time (s) restart"] == ("failed",)
    assert "restart failed (N 179,776): out of memory" in words(runs)


def test_a_failed_peer_gets_no_matvec_column():
    table = columns([record("compress"), failed("pymor-adi", "out of memory")])
    assert table["residual pymor-adi"] == ("failed",) and "matvecs pymor-adi" not in table


def test_a_long_reason_without_spaces_keeps_its_start():
    assert "/a/long/path" in words([failed("mine", "/a/long/path" * 100)])


def test_a_peer_shows_shifts_and_can_win():
    table = columns([record("adaptive"), record("cholmod-adi", matvecs=None, k=18, time_s=0.5, setup_s=0.0)])
    assert table["shifts cholmod-adi"] + table["ratio cholmod-adi/ adaptive"] == ("18", "0.22")
    assert table["fastest converged"] + table["by factor"] == ("cholmod-adi", "4.50")
    assert "matvecs cholmod-adi" not in table


def test_repeats_show_the_median_and_half_the_range():
    assert columns([record(times_s=[1.9, 2.0, 2.3])], paper=True)["time (s) compress"] == ("2.00 ±10%",)
    assert columns([record(total_s=4.0, totals_s=[3.0, 4.0, 5.0])])["time (s) compress"] == ("4.00 ±25%",)


def test_the_speed_up_pairs_only_runs_that_differ_in_the_back_end():
    tuned = [record(), record("adaptive", time_s=1.0)]
    table = columns([*tuned, record(backend="plain", time_s=13.0)], paper=True)
    assert table["plain/tuned compress"] + table["plain compress/ tuned adaptive"] == ("6.50", "13.0")
    elsewhere = record(backend="plain", environment={"machine": "other"})
    assert "plain/tuned compress" not in columns([*tuned, elsewhere])


def test_the_newest_of_repeated_runs_counts():
    runs = [record(time_s=5.0, created="2026-02-01"), record(time_s=1.0, created="2026-01-01")]
    assert columns(runs)["time (s) compress"] == ("5.25",)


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
    table = columns([record(), peer, record(N=360000, environment={"input_checksum": "sha256:cdcd"})])
    assert table["N"] == ("179,776", "360,000") and "variant" not in table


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


@pytest.mark.parametrize("width", [40, 80, 132])
def test_text_fits_the_terminal_and_loses_no_solver(width, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    name = "some.package.module:" + "long_name_" * 9
    extra = [
        record(name, time_s=0.01, tol=1.25e-7, environment={"threads": 64, "ranks": 128, "machine": "other"}),
        *six_solvers(100_000_000, problem="models/" + "deep/" * 30, source="file"),
    ]
    text = render_tables(large_study() + extra, paper=True)
    assert max(map(len, text.splitlines())) <= width
    assert all(figure in text for figure in ("0.0100", "45.0", "6.00", "1900"))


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
    assert "compress 35 - 658 5.3e-7 2.00 2.00 61 (paper) 35 - 658 5.3e-7 3.7 - - (revised) 35" in text
    assert "1.70 420! (revised) - 20 - 1.6e-7 1.9 - - rational-krylov/cg" in text
    assert "9.00 80 (revised) - 20 6487 1.6e-7 10.0 - - rational-krylov/multigrid" in text
    assert "revised: the authors' revised experiments." in text
    assert "revised" not in words(ten_variants())


def test_revised_figures_go_by_their_own_tol():
    cube = {"problem": "laplace6d", "N": 175616}
    assert "(revised) 1e-12 33 172" in words([record(tol=1e-12, **cube)], paper=True)
    assert "revised" not in words([record(tol=1e-6, **cube)], paper=True)
