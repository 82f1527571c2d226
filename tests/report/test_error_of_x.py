"""The error of X in tables, and the comparison at equal error."""

import json
from dataclasses import replace

import pytest
from report.reading import column, words
from report.sample_records import misjudged_sweep, record, ten_variants, tol_sweep

from lyapbench.bench.records import load_records


def graded(records):
    return [replace(run, relative_error=3e-10) for run in records]


@pytest.mark.parametrize(
    "records",
    [[record()], [record(), record(N=360000)], ten_variants() + ten_variants(360000), misjudged_sweep()],
    ids=["one size", "two sizes", "ten solvers", "misjudged"],
)
@pytest.mark.parametrize(
    ("format", "shown"), [("text", "3.0e-10"), ("markdown", "3.0e-10"), ("latex", r"3.0{\times}10^{-10}")]
)
def test_every_format_shows_the_error(records, format, shown):
    assert shown in words(graded(records), format=format)


def test_a_missing_error_is_empty_and_has_its_reason():
    runs = [record(relative_error=0.046), record(N=360000, no_reference="too large")]
    assert column(runs, "error") == ["4.6e-2", "-"]
    assert "Error not measured (N 360,000): too large" in words(runs)
    assert "error" not in words([record()]).lower()


def test_an_error_that_is_only_a_bound_is_marked_also_in_an_older_record(tmp_path):
    stored = json.loads(record(relative_error=3e-9, notes=["the error is an upper bound: ..."]).to_json())
    del stored["error_is_bound"]
    (tmp_path / "old.json").write_text(json.dumps(stored))
    for runs in load_records([tmp_path], pytest.fail), [record(relative_error=3e-9, error_is_bound=True)]:
        assert column(runs, "error") == ["<3.0e-9"] and "< an upper bound" in words(runs)


def at_equal_error(records):
    return words(records).partition("At equal error")[2]


def test_each_solver_gets_the_loosest_tol_that_reaches_the_error():
    assert (
        "# error 1e-3 compress 1e-5 4.0e-4 9.00 18.0 190! auto (adi) 1e-3 6.0e-4 0.500 1 105 "
        "cholmod-adi 1e-6 8.0e-4 1.50 3.00 115 "
        "# error 1e-6 auto (adi) 1e-6 7.0e-7 0.900 1 109 cholmod-adi 1e-9 3.0e-7 2.70 3.00 127 "
    ) in at_equal_error(tol_sweep())


@pytest.mark.parametrize(
    ("tols", "rows"), [([1e-6], 0), ([1e-8, 1e-9], 0), ([1e-6, 1e-9], 1), ([1e-3, 1e-6], 2)]
)
def test_a_solver_is_compared_only_at_errors_that_its_tols_span(tols, rows):
    own = [
        replace(tol_sweep()[0], solver="mine", method="mine", tol=tol, relative_error=tol / 10)
        for tol in tols
    ]
    assert at_equal_error([*tol_sweep(), *own]).count(" mine ") == rows


@pytest.mark.parametrize(("status", "counts"), [("tol-missed", True), ("max-matvecs", False)])
def test_at_equal_error_the_error_decides_unless_the_run_was_stopped(status, counts):
    compress, *others = tol_sweep()
    quick = replace(compress, status=status, relative_error=9e-4, total_s=0.1)
    assert ("9.0e-4" in at_equal_error([quick, *others])) == counts


def test_only_runs_that_differ_in_tol_alone_are_compared_at_equal_error():
    elsewhere = replace(tol_sweep(environment={"threads": 64})[-1], total_s=0.001)
    assert "0.00100" not in at_equal_error([*tol_sweep(), elsewhere]).partition("At error")[0]
    assert at_equal_error([record(tol=1e-3), record(tol=1e-6)]) == ""
