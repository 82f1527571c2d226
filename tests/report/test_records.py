import json
from dataclasses import asdict, fields
from pathlib import Path

import pytest
from report.sample_records import paper_row, record

from lyapbench.bench.records import Record, load_records, require_records, save_record
from lyapbench.errors import InputError


def load(*paths):
    complaints = []
    return load_records(paths, complaints.append), complaints


def altered(**changes):
    return json.dumps(asdict(record()) | changes)


def test_a_saved_record_reads_back_equal_and_overwrites_nothing(tmp_path):
    assert save_record(record(), tmp_path) != save_record(record(), tmp_path)
    assert load(tmp_path) == ([record(), record()], [])


def test_a_name_with_slashes_is_saved_inside_the_folder(tmp_path):
    assert save_record(record("a/b:c", problem="../model.mat"), tmp_path).parent == tmp_path


def test_records_come_oldest_first_and_once_each(tmp_path):
    (tmp_path / "inner").mkdir()
    newer = save_record(record("compress", created="2026-02-01"), tmp_path)
    save_record(record("two-pass", created="2026-01-01"), tmp_path / "inner")
    assert [run.solver for run in load(newer, tmp_path)[0]] == ["two-pass", "compress"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "write",
    [
        lambda entries: "\n".join(map(json.dumps, entries)),
        lambda entries: "\r\n\r\n  ".join(map(json.dumps, entries)) + "\r\n",
        lambda entries: "\n".join(json.dumps(entry, indent=0, sort_keys=True) for entry in entries),
        lambda entries: json.dumps(entries, indent=2),
    ],
    ids=["lines", "crlf", "indented", "array"],
)
def test_several_records_in_one_file(tmp_path, write, encoding):
    (tmp_path / "runs.jsonl").write_bytes(write([asdict(run) for run in paper_row()]).encode(encoding))
    assert load(tmp_path) == (paper_row(), [])


@pytest.mark.parametrize("length", [1, 13, 100])
def test_a_cut_off_line_costs_only_its_record(tmp_path, length):
    first, second, third = (run.to_json() for run in paper_row())
    (tmp_path / "runs.json").write_text(f"{first}\n{second[:length]}\n{third}\n")
    records, complaints = load(tmp_path)
    assert [run.solver for run in records] == ["compress", "restart"]
    assert len(complaints) == 1 and "runs.json, line 2" in complaints[0]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("", "it is empty"),
        (altered()[:200], "not valid JSON"),
        ("[]", "not a lyapbench record"),
        ('{"name": "other"}', "not a lyapbench record"),
        ('{"schema": 1}', "missing required field `problem`"),
        (altered(schema=2), "upgrade lyapbench"),
        (altered(N="many"), "$.N"),
        (altered(N=10**400), "$.N"),
        (altered(time_s=float("nan")), "$.time_s"),
        (altered(tol=0), "> 0.0 - at `$.tol`"),
        (altered(time_s=-1), ">= 0.0 - at `$.time_s`"),
        (altered(status="done"), "'done' is unknown"),
        (altered(history=[{"matvecs": 1}]), "'history' is incomplete"),
        ("\xe9\xe9\xe9", "can't decode"),
    ],
    ids=lambda value: value[:24],
)
def test_a_damaged_record_is_named_and_skipped(tmp_path, content, reason):
    save_record(record(), tmp_path)
    (tmp_path / "damaged.json").write_text(content, "latin-1")
    records, complaints = load(tmp_path)
    assert records == [record()]
    assert len(complaints) == 1 and "damaged.json" in complaints[0] and reason in complaints[0]


def test_notes_between_the_lines_cost_no_record(tmp_path):
    (tmp_path / "log.json").write_text(
        "".join(f"Running {run.solver}\n{run.to_json()}\n" for run in paper_row())
    )
    records, complaints = load(tmp_path)
    assert records == paper_row() and len(complaints) == 3


def test_a_count_may_be_written_with_a_point(tmp_path):
    (tmp_path / "run.json").write_text(altered(k=35.0, environment=record().environment | {"threads": 2.0}))
    assert [run.to_json() for run in load(tmp_path)[0]] == [record().to_json()]


def test_unknown_keys_are_ignored(tmp_path):
    (tmp_path / "run.json").write_text(altered(added_later=1))
    assert load(tmp_path) == ([record()], [])


def test_a_missing_path_and_an_empty_folder_name_the_remedy(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        load(tmp_path / "absent")
    with pytest.raises(InputError, match=r"no usable records.*lyapbench run"):
        require_records([tmp_path], print)


def test_the_manual_names_every_key():
    manual = (Path(__file__).parents[2] / "docs" / "records.md").read_text("utf-8")
    assert [slot.name for slot in fields(Record) if f"`{slot.name}`" not in manual] == []
