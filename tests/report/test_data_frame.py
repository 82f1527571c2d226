import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from bench.harness import QUICK, invoke
from report.sample_records import failed, paper_row

import lyapbench
from lyapbench.bench.records import save_record

SCHEMA_1 = Path(__file__).parents[1] / "fixtures" / "schema1"


def test_released_records_become_rows_with_every_key():
    frame = lyapbench.load_records(str(SCHEMA_1))
    stored = [json.loads(path.read_text("utf-8")) for path in SCHEMA_1.glob("*.json")]
    assert sorted(frame.status) == sorted(record["status"] for record in stored)
    assert frame.matvecs.sum() == sum(record["matvecs"] or 0 for record in stored)
    assert {*stored[0], *stored[0]["environment"]} <= set(frame.columns)
    assert frame.total_s.dtype == float and frame.total_s.isna().all()


def test_the_history_has_a_row_for_each_check(tmp_path):
    save_record(failed("mine", "crashed"), tmp_path)
    assert lyapbench.load_records(tmp_path, history=True).empty
    for record in paper_row():
        save_record(record, tmp_path)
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
