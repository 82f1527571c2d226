"""Records that users have stored must open, whole, in every later version. Never edit tests/fixtures."""

import json
from dataclasses import asdict
from pathlib import Path

import pytest

from lyapbench.bench.records import STATUSES, load_records
from lyapbench.problems.catalog import families
from lyapbench.report.tables.render import render_tables

ROOT = Path(__file__).parents[2]
SCHEMA_1 = ROOT / "tests" / "fixtures" / "schema1"
# Later releases added keys to schema 1: first the totals, and then the error of X.
RELEASED = sorted(ROOT.glob("tests/fixtures/schema1*/*.json"))


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_a_schema_1_record_opens_whole(path):
    (record,) = load_records([path], pytest.fail)
    stored = json.loads(path.read_text("utf-8"))
    assert {key: asdict(record)[key] for key in stored} == stored


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_a_record_of_any_release_has_todays_totals(path):
    (record,) = load_records([path], pytest.fail)
    assert len(record.totals_s) == len(record.times_s)
    assert (record.total_s is None, record.method is None) == (record.time_s is None, record.residual is None)


def test_the_first_releases_totals_are_filled_in_only_where_they_are_known():
    runs = {(record.N, record.solver): record for record in load_records([SCHEMA_1], pytest.fail)}
    rail, peer, stencil = runs[79841, "compress"], runs[25872, "cholmod-adi"], runs[8000, "compress"]
    assert (rail.total_s, rail.total_vectors) == (pytest.approx(10.347955229), None)
    assert (peer.totals_s, peer.total_vectors) == (peer.times_s, peer.peak_vectors)
    assert stencil.total_vectors == stencil.peak_vectors > 0


@pytest.mark.parametrize("format", ["text", "markdown", "latex", "csv"])
def test_schema_1_records_of_every_status_make_tables(format):
    records = load_records([SCHEMA_1], pytest.fail)
    assert {record.status for record in records} == set(STATUSES)
    assert "2479" in render_tables(records, format, paper=True)


def test_records_of_all_releases_make_one_table():
    table = render_tables(load_records(RELEASED, pytest.fail), "text")
    assert all(solver in table for solver in ("compress", "auto", "rational-krylov", "cholmod-adi"))


def test_the_published_runs_reproduce_the_paper():
    runs = {
        (record.problem, record.N, record.solver): record
        for record in load_records([ROOT / "results" / "published" / "paper"], pytest.fail)
        if record.maxmem == 120
    }
    for problem, slack in ("laplace4d", 0), ("thermal", 0.05):
        for row in families()[problem].published:
            if row.N != 39527:
                compress, two_pass = (runs[problem, row.N, name] for name in ("compress", "two-pass"))
                assert (compress.k, compress.status) == (row.k, "converged")
                assert compress.matvecs == pytest.approx(row.matvecs["compress"], rel=slack)
                assert two_pass.matvecs == 2 * compress.matvecs
    budget = load_records([ROOT / "results" / "published" / "budget"], pytest.fail)
    assert {record.status for record in budget if record.solver == "adaptive"} == {"converged"}
