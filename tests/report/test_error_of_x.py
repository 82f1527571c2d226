"""The error of X in tables, and the comparison at equal error."""

import json
from dataclasses import replace

import pytest
from report.reading import columns, words
from report.sample_records import misjudged_sweep, record, ten_variants, tol_sweep

from lyapbench.bench.records import load_records
from lyapbench.report.tables.render import render_tables


def graded(records):
    return [replace(run, relative_error=3e-10) for run in records]


@pytest.mark.parametrize(
    "records",
    [[record()], [record(), record(N=360000)], ten_variants() + ten_variants(360000), misjudged_sweep()],
    ids=["one size", "by size", "by solver", "misjudged"],
)
@pytest.mark.parametrize(
    ("format", "shown"), [("text", "3.0e-10"), ("markdown", "3.0e-10"), ("latex", r"3.0{\times}10^{-10}")]
)
def test_every_layout_shows_the_error_but_the_papers(records, format, shown):
    assert shown in words(graded(records), format=format)
    assert words(graded(records), format=format, paper=True) == words(records, format=format, paper=True)


def test_the_error_stands_beside_the_residual_in_80_columns():
    longest = record("extended-krylov", inner="multigrid", status="tol-missed")
    text = render_tables(graded([*ten_variants(), longest]), width=80)
    assert max(map(len, text.splitlines())) <= 80 and "(continued)" not in text
    assert "extended-krylov/multigrid 658* 5.3e-7* 3.0e-10 2.25*" in " ".join(text.split())


def test_a_missing_error_is_empty_and_has_its_reason():
    text = words([record(no_reference="--no-reference was given")])
    assert "residual error" in text and "5.3e-7 - 2.25" in text
    assert "Error not measured: --no-reference was given." in text
    runs = [record(relative_error=0.046), record(N=360000, no_reference="too large"), record(N=719104)]
    assert columns(runs)["error compress"] == ("4.6e-2", "-", "-")
    assert "Error not measured (N 360,000): too large." in words(runs)
    assert "Error not measured (N 719,104): the record is from before" in words(runs)
    assert "error" not in words([record()]).lower()


def test_an_error_that_is_only_a_bound_is_marked_also_in_an_older_record(tmp_path):
    stored = json.loads(record(relative_error=3e-9, notes=["the error is an upper bound: ..."]).to_json())
    del stored["error_is_bound"]
    (tmp_path / "old.json").write_text(json.dumps(stored))
    for runs in load_records([tmp_path], pytest.fail), [record(relative_error=3e-9, error_is_bound=True)]:
        assert columns(runs)["error compress"] == ("<3.0e-9",) and "< an upper bound" in words(runs)


def at_equal_error(records):
    return words(records).partition("At equal error")[2]


def test_each_solver_gets_the_loosest_tol_that_reaches_the_error():
    text = at_equal_error(tol_sweep())
    assert (
        "1e-3 compress 1e-5 4.0e-4 9.00 18.0 190! "
        "auto (adi) 1e-3 6.0e-4 0.500 1.00 105 "
        "cholmod-adi 1e-6 8.0e-4 1.50 3.00 115 "
        "1e-6 compress 1e-5 4.0e-4 9.00 missed 190! "
        "auto (adi) 1e-6 7.0e-7 0.900 1.00 109 "
        "cholmod-adi 1e-9 3.0e-7 2.70 3.00 127 "
    ) in text


@pytest.mark.parametrize(
    ("status", "winner"), [("tol-missed", "0.100* 1.00* 160!"), ("max-matvecs", "0.500 1.00 105")]
)
def test_at_equal_error_the_error_decides_unless_the_run_was_stopped(status, winner):
    compress, *others = tol_sweep()
    quick = replace(compress, status=status, relative_error=9e-4, total_s=0.1)
    assert winner in at_equal_error([quick, *others])


def test_only_runs_that_differ_in_tol_alone_are_compared_at_equal_error():
    elsewhere = replace(tol_sweep(environment={"threads": 64})[-1], total_s=0.001)
    assert "0.00100" not in at_equal_error([*tol_sweep(), elsewhere]).partition("At error")[0]
    assert at_equal_error([record(tol=1e-3), record(tol=1e-6)]) == ""


def test_a_note_on_several_tols_names_their_size_once():
    runs = [
        replace(run, inner="cg" if run.tol > 1e-4 else "direct", solver="adi") for run in tol_sweep()[-4:]
    ]
    assert "direct (N 79,841, tols 1e-5, 1e-6 and 1e-9)" in words(
        [replace(run, method="adi") for run in runs]
    )


@pytest.mark.parametrize("width", [40, 80])
def test_several_tols_and_sizes_fit_the_terminal(width):
    text = render_tables(tol_sweep() + tol_sweep(1440000), width=width)
    assert max(map(len, text.splitlines())) <= width and text.count("9.0e-10") == 2
