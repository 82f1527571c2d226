"""Which run is the base of the ratios, and what time and memory count."""

import statistics

import pytest
from report.reading import column, words
from report.sample_records import failed, record


def test_totals_decide_unless_the_papers_convention_is_asked_for():
    runs = record("adaptive", time_s=1.0, setup_s=60.0, total_vectors=4000), record("adi", peak_vectors=130)
    assert column(runs, "time / fastest") == ["27.1", "1"]
    assert column(runs, "time / fastest", paper=True) == ["1", "2.00"]
    assert "4000!" in words(runs) and "4000" not in words(runs, paper=True)


@pytest.mark.parametrize("status", ["tol-missed", "max-matvecs", "timeout", "failed"])
def test_only_a_converged_run_is_the_fastest(status):
    loser = record("restart", status=status, time_s=0.1, peak_vectors=10)
    assert column([loser, record()], "time / fastest")[0] == "1"
    assert "fastest" not in words([loser, failed("compress", "crashed")])


@pytest.mark.parametrize(("vectors", "shown"), [(128, "128"), (135, "135!")])
def test_the_budget_allows_for_work_vectors(vectors, shown):
    assert column([record(peak_vectors=vectors)], "memory") == [shown]


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({}, "228"),
        ({"solver": "auto", "method": "adi"}, "228"),
        ({"peak_vectors": 235}, "235!"),
        ({"inner": "direct"}, "228!"),
        ({"matrix_vectors": None}, "228!"),
        ({"solver": "rational-krylov"}, "228!"),
    ],
)
def test_iterative_adi_may_also_hold_its_factor_and_twice_the_matrices(changes, shown):
    usual = {"solver": "adi", "inner": "multigrid", "rank": 40, "matrix_vectors": 30, "peak_vectors": 228}
    run = record(**usual | changes)
    assert column([run], "memory") == [shown]


def repeated(solver, samples):
    return record(solver, total_s=statistics.median(samples), totals_s=samples)


# For the ratios 1, 2 and 4, Student's t with two degrees of freedom is 4.303, so the margin is 5.595.
@pytest.mark.parametrize(
    ("faster", "slower", "ratio"),
    [
        ([1.0], [1.15], "1.15"),
        ([1.0, 1.0, 1.0], [1.15], "1.15"),
        ([1.0, 1.0, 1.0], [1.0, 2.0, 4.0], "2.00 (0.36 to 11.2)"),
        ([1.0, 2.0, 3.0, 1.0], [1.3, 2.6, 3.9, 1.31], "1.30 (1.29 to 1.31)"),
    ],
)
def test_a_ratio_has_both_ends_of_its_interval_and_the_base_has_none(faster, slower, ratio):
    assert column([repeated("compress", faster), repeated("adi", slower)], "time / fastest") == ["1", ratio]


def test_no_note_speaks_of_a_mass_matrix_that_is_not_there():
    for residual, unweighted in (5.3e-7, 5.3e-7), (3e-14, 4e-14), (5.3e-7, None):
        text = words([record(residual=residual, unweighted_residual=unweighted, total_vectors=430.0)])
        assert "430 vectors with it, and 121 in the solve alone" in text
        assert " E" not in text.partition("Example")[2] and "Lanczos" not in text
    with_mass = words([record(unweighted_residual=4e-5)])
    assert "weighted by the mass matrix E" in with_mass and "4.0e-5" in with_mass


def test_a_repeat_of_auto_replaces_it_whatever_it_picked():
    first = record("auto", method="adi", inner="cg", run_key="same")
    again = record("auto", method="adaptive", run_key="same", created="2026-03-01")
    assert "auto (adaptive)" in words([first, again]) and "adi" not in words([first, again])
