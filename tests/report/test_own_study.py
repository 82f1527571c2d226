"""What a report does for someone who compares a solver of their own."""

from dataclasses import replace

import pytest
from bench.harness import invoke
from report.reading import column, words
from report.sample_records import failed, paper_row, record

from lyapbench.bench.records import load_records, save_record
from lyapbench.report.comparison.experiments import experiments_of
from lyapbench.report.tables.render import render_tables


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ({"a:f?k=4": "EKSM"}, ["EKSM"]),
        ({"a:f?k=4": "EKSM", "a:f?k=8&c=true": "EKSM"}, ["EKSM (k=4)", "EKSM (k=8, c=true)"]),
        ({"a:f?k=4&c=1": "EKSM", "a:f?k=8&c=1": "EKSM"}, ["EKSM (k=4)", "EKSM (k=8)"]),
        ({"a:f": "EKSM", "b:f": "EKSM"}, ["EKSM (a:f)", "EKSM (b:f)"]),
        ({"a:f": "compress"}, ["compress (a:f)"]),
    ],
)
def test_a_label_names_a_plugin_and_hides_no_other_run(labels, names):
    runs = [record(), *(record(solver, label=label) for solver, label in labels.items())]
    assert experiments_of(runs)[0].solvers == ["compress", *names]


def test_solver_keeps_only_the_named_runs(tmp_path):
    for run in *paper_row(), record("a:f?k=4", label="EKSM"):
        save_record(run, tmp_path)
    for name in "EKSM", "a:f", "a:f?k=4":
        table = invoke("table", tmp_path, "--solver", name, "--solver", "two-pass").stdout
        assert "EKSM" in table and "two-pass" in table and "restart" not in table
    misspelt = invoke("report", tmp_path, "--solver", "two-pas", "-o", tmp_path / "r.html")
    assert misspelt.exit_code == 2 and "two-pass" in misspelt.stderr


def test_solver_takes_the_name_that_a_table_shows(tmp_path):
    for poles in 4, 8:
        save_record(record(f"a:f?k={poles}", label="EKSM", matvecs=1110 + poles), tmp_path)
    table = invoke("table", tmp_path, "--solver", "EKSM (k=8)").stdout
    assert "1118" in table and "1114" not in table


def test_many_long_names_get_a_row_each_in_latex():
    runs = [record(f"a:f?poles={poles}", label="Extended Krylov", solves=poles) for poles in range(4, 10)]
    latex = render_tables(runs, "latex")
    assert latex.count(r"\begin{table}") == 1 and "Extended Krylov (poles=9) & " in latex


def test_a_note_separates_the_set_up():
    runs = [record(peak_vectors=121.0, total_vectors=430.0)]
    assert "compress holds 430 vectors with it, and 121 in the solve alone" in words(runs)


def test_a_series_is_named_for_what_differs():
    runs = [record(), record(column=2), record(environment={"lyapbench": "0.2.0", "python": "3.13.1"})]
    assert "# lyapbench 0.1.0, Python 3.11.7, column 2 compress" in words(runs)
    assert "# lyapbench 0.2.0, Python 3.13.1, column 1 compress" in words(runs)


def test_a_run_that_was_told_the_spectrum_stands_apart():
    text = words([record(matvecs=111), record(matvecs=222, spectrum=[1.0, 9.0])])
    assert "# spectrum default compress 35 111" in text
    assert "# spectrum given compress 35 222" in text


def test_a_failed_run_has_no_count_to_compare():
    assert column([record(), replace(failed("a:f", "no luck"), matvecs=3)], "matvecs") == ["658", "-"]


def test_a_size_with_one_input_is_named_by_its_size_alone():
    text = words([record(N=100), record(N=100, environment={"input_checksum": "cd"}), record(N=400)])
    assert "# N 100, input cd compress" in text and "# N 400 compress" in text


@pytest.mark.parametrize(("N", "code", "stays"), [(50, "old", False), (49, "new", False), (64, "old", True)])
def test_a_mended_problem_loses_its_failure(N, code, stays):
    own = {"problem": "a:f", "source": "function"}
    broken = {"input_checksum": "", "packages": {"a:f": "old"}}
    runs = [
        failed("compress", "no mesh", N=50, environment=broken, **own),
        record(N=N, environment={"packages": {"a:f": code}}, created="2026-02-01", **own),
    ]
    assert ("no mesh" in words(runs)) == stays


def test_a_damaged_record_in_an_array_costs_only_itself(tmp_path):
    runs, notes = [record(), record(status="lost"), record("two-pass")], []
    (tmp_path / "all.json").write_text(f"[{', '.join(run.to_json() for run in runs)}]")
    assert [run.solver for run in load_records([tmp_path], notes.append)] == ["compress", "two-pass"]
    assert len(notes) == 1 and "record 2 of an array" in notes[0]


@pytest.mark.parametrize(("N", "is_mixed"), [(100, False), (400, True)])
def test_older_code_of_a_plugin_is_another_solver(N, is_mixed):
    runs = [
        record("a:f", N=size, environment={"packages": {"a:f": code}})
        for size, code in [(100, "old"), (N, "new")]
    ]
    (experiment,) = experiments_of(runs)
    assert [run.name for run in experiment.runs] == ["a:f (older code old)"] * is_mixed + ["a:f"]
    assert ("a:f (older code old)" in render_tables(runs)) == is_mixed
