import pytest
from report.sample_records import failed, large_study, paper_row, record, six_solvers

from lyapbench.errors import InputError
from lyapbench.report import cells
from lyapbench.report.cases import experiments_of
from lyapbench.report.sections import section_of
from lyapbench.report.tables import render_tables

RAIL = {"problem": "rail", "source": "paper", "N": 5177, "tol": 1e-3}


def columns(records, paper=False):
    """Every column of the one section, by its header."""
    (experiment,) = experiments_of(records)
    tables = section_of(experiment, paper).tables
    return {" ".join(column.header): column.cells for table in reversed(tables) for column in table.columns}


def words(records, **options):
    return " ".join(render_tables(records, **options).split())


def test_the_default_solvers_get_the_layout_of_the_paper():
    text = words(paper_row(N=1440000), paper=True)
    assert "1,440,000 1e-6 tuned 35 658 1316 7202 5.3e-7 9.9e-7" in text
    assert "1,440,000 1e-6 paper 44 1886 3772 >10000 5.9e-7 -" in text
    assert "1,440,000 tuned 2.00 2.50 90.0 0.80 compress 0.250" in text
    assert "1,440,000 paper 105.5 114.0 >300 0.93 - -" in text
    assert "1,440,000 120 121 121 260" in text


def test_unequal_residuals_get_a_column_each():
    table = columns([record("compress"), record("two-pass", residual=7e-7)])
    assert (table["residual compress"], table["residual two-pass"]) == (("5.3e-7",), ("7.0e-7",))


def test_capped_runs_read_as_bounds_and_have_no_ratio():
    runs = [
        record("compress", status="max-matvecs", matvecs=9998, time_s=8.0),
        record("two-pass", status="timeout", matvecs=4000, time_s=300.4, residual=None),
    ]
    table = columns(runs)
    assert table["matvecs compress"] + table["time (s) compress"] == (">10000", ">8.00")
    assert table["matvecs two-pass"] + table["time (s) two-pass"] == (">4000", ">300")
    assert table["fastest converged"] == ("none",)
    assert "ratio compress/ two-pass" not in table
    assert "> stopped at the limit" in words(runs)


def test_a_missed_tolerance_is_marked_explained_and_cannot_win():
    runs = [record("compress", status="tol-missed", residual=1.1e-3), record("two-pass", time_s=4.0)]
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
    assert table["shifts cholmod-adi"] + table["ratio cholmod-adi/ adaptive"] == ("18", "0.25")
    assert table["fastest converged"] + table["set-up (s)"] == ("cholmod-adi", "0.250")
    assert "matvecs cholmod-adi" not in table


def test_repeats_show_the_median_and_half_the_range():
    assert columns([record(times_s=[1.9, 2.0, 2.3])])["time (s) compress"] == ("2.00 ±10%",)


def test_the_speed_up_pairs_only_runs_that_differ_in_the_back_end():
    tuned = [record(), record("adaptive", time_s=1.0)]
    table = columns([*tuned, record(backend="plain", time_s=13.0)])
    assert table["plain/tuned compress"] + table["plain compress/ tuned adaptive"] == ("6.50", "13.0")
    elsewhere = record(backend="plain", environment={"machine": "other"})
    assert "plain/tuned compress" not in columns([*tuned, elsewhere])


def test_the_newest_of_repeated_runs_counts():
    runs = [record(time_s=5.0, created="2026-02-01"), record(time_s=1.0, created="2026-01-01")]
    assert columns(runs)["time (s) compress"] == ("5.00",)


@pytest.mark.parametrize(
    ("difference", "shown"),
    [
        ({"backend": "plain"}, "plain"),
        ({"tol": 1.01e-6}, "1.01e-6"),
        ({"maxmem": 200}, "200"),
        ({"max_matvecs": 500}, "max-matvecs 500"),
        ({"timeout": 20.0}, "timeout 20 s"),
        ({"column": 2}, "column 2"),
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


def test_text_fits_80_columns_and_loses_no_solver():
    name = "some.package.module:" + "long_name_" * 9
    extra = [
        record(name, time_s=0.01, tol=1.25e-7, environment={"threads": 64, "ranks": 128, "machine": "other"}),
        *six_solvers(100_000_000, problem="models/" + "deep/" * 30, source="file"),
    ]
    text = render_tables(large_study() + extra, paper=True)
    assert max(map(len, text.splitlines())) <= 80
    assert all(figure in text for figure in ("0.0100", "45.0 ±12%", "6.00 ±12%", "1900"))


@pytest.mark.parametrize(
    ("value", "text"), [(0, "0"), (0.012345, "0.0123"), (9.996, "10.0"), (105.4, "105"), (12345.6, "12346")]
)
def test_times_have_three_significant_digits(value, text):
    assert cells.significant(value) == text


def test_no_records_give_no_text_and_an_unknown_format_is_refused():
    assert render_tables([]) == ""
    with pytest.raises(InputError, match="Did you mean 'latex'"):
        render_tables([record()], "latx")
