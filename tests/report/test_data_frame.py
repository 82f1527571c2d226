import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from bench.harness import QUICK, invoke
from report.sample_records import failed, paper_row, record, ten_variants

import lyapbench
from lyapbench.bench.records import save_record
from lyapbench.report.data_frame import as_csv

SCHEMA_1 = Path(__file__).parents[1] / "fixtures" / "schema1"


def test_released_records_become_rows_with_every_key():
    frame = lyapbench.load_records(str(SCHEMA_1))
    stored = [json.loads(path.read_text("utf-8")) for path in SCHEMA_1.glob("*.json")]
    assert sorted(frame.status) == sorted(record["status"] for record in stored)
    assert frame.matvecs.sum() == sum(record["matvecs"] or 0 for record in stored)
    assert {*stored[0], *stored[0]["environment"]} - {"environment"} <= set(frame.columns)
    assert frame.total_s.dtype == float and frame.total_s.isna().equals(frame.time_s.isna())


def test_the_history_has_a_row_for_each_check(tmp_path):
    save_record(failed("mine", "crashed"), tmp_path)
    assert lyapbench.load_records(tmp_path, history=True).empty
    for run in paper_row():
        save_record(run, tmp_path)
    checks = lyapbench.load_records(tmp_path, history=True).query("solver == 'two-pass'")
    assert list(checks.matvecs) == [219, 438, 658, 877, 1096, 1316]
    assert set(checks.final_matvecs) == {1316} and checks.estimate.iloc[-1] == pytest.approx(5e-7)


def test_a_damaged_record_is_a_warning_and_no_record_an_error(tmp_path):
    (tmp_path / "cut.json").write_text('{"schema"')
    with pytest.warns(UserWarning, match="cut.json"):
        assert len(lyapbench.load_records(tmp_path, SCHEMA_1)) > 0
    for paths in [], [tmp_path], [tmp_path / "absent"]:
        with pytest.raises(lyapbench.InputError):
            lyapbench.load_records(*paths)


def test_pandas_is_imported_only_when_needed():
    script = "import sys; from lyapbench import *; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "records.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    assert invoke(*re.search(r"^lyapbench (run .*)", page, re.MULTILINE)[1].split(), *QUICK).exit_code == 0
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert sorted(names["runs"].maxmem) == [80, 80, 120, 120] and set(names["runs"].status) == {"converged"}


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_csv_has_the_rows_and_columns_of_the_data_frame():
    frame = lyapbench.load_records(SCHEMA_1.parent / "schema1_error", SCHEMA_1)
    rows = csv_rows(invoke("table", SCHEMA_1.parent / "schema1_error", SCHEMA_1, "--format", "csv").stdout)
    assert list(rows[0]) == list(frame.columns.drop("history"))
    assert [float(row["total_s"] or 0) for row in rows] == list(frame.total_s.fillna(0))
    assert [json.loads(row["times_s"]) for row in rows] == list(frame.times_s)


def test_csv_gives_the_authors_figures_as_plain_numbers():
    compress, _, restart = csv_rows(as_csv(paper_row(N=360000), paper=True))
    keys = "paper_matvecs", "paper_matvecs_capped", "paper_time_s", "paper_time_capped", "revised_time_s"
    assert [compress[key] for key in keys] == ["936", "False", "10.4", "False", "5.7"]
    assert [restart[key] for key in keys] == ["10000", "True", "300", "True", ""]
    rows = {(row["solver"], row["inner"]): row for row in csv_rows(as_csv(ten_variants(), paper=True))}
    assert rows["rational-krylov", "cg"]["revised_matvecs"] == "6487"


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " \r=1"])
def test_csv_holds_no_formula(name):
    (row,) = csv_rows(as_csv([record(name, problem=name, error=name, environment={"cpu": name, name: 1})]))
    assert {row[key] for key in ("solver", "problem", "error", "cpu")} == {"'" + name.strip()}
    assert not any(cell.startswith(tuple("=+-@")) for cell in [*row, *row.values()])
