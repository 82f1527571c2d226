"""Who wins, and what the figures that decide it count."""

import statistics
from dataclasses import replace

import pytest
from report.reading import columns, words
from report.sample_records import failed, older_record, record

from lyapbench.report.comparison import ranking
from lyapbench.report.comparison.experiments import experiments_of
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.solver import Look


def winners(*runs, paper=False):
    (case,) = experiments_of(runs, paper)[0].cases
    return ranking.fastest(case).name, ranking.smallest(case).name


def test_totals_decide_unless_the_papers_convention_is_asked_for():
    runs = record("adaptive", time_s=1.0, setup_s=60.0, total_vectors=4000), record("adi", peak_vectors=125)
    assert winners(*runs) == ("adi", "adi")
    assert winners(*runs, paper=True) == ("adaptive", "adaptive")
    assert "4000!" in words(runs) and "4000" not in words(runs, paper=True)


def test_an_older_record_shows_but_gains_nothing_from_what_it_left_out():
    runs = older_record("adaptive", time_s=1.0, setup_s=60.0, peak_vectors=50), record("adi")
    assert winners(*runs) == ("adi", "adi")
    assert "adaptive converged 658 35 5.3e-7 61.0 27.1 50+" in words(runs) and "+ without set-up" in words(
        runs
    )
    assert winners(older_record(time_s=0.1, setup_s=None), record("adi")) == ("adi", "adi")
    assert winners(older_record(peak_vectors=130), older_record("adaptive", time_s=3.0)) == (
        "compress",
        "adaptive",
    )


def test_an_older_peer_does_not_pay_for_the_lanczos_operator():
    table = columns([older_record("cholmod-adi", setup_s=2.0), record("pymor-adi", setup_s=2.0)])
    assert table["time (s) cholmod-adi"] + table["time (s) pymor-adi"] == ("2.00", "4.00")


@pytest.mark.parametrize("status", ["tol-missed", "max-matvecs", "timeout", "failed"])
def test_only_a_converged_run_wins(status):
    loser = record("restart", status=status, time_s=0.1, peak_vectors=10)
    assert winners(loser, record()) == ("compress", "compress")
    assert columns([loser, record()])["fastest converged"] == ("compress",)
    assert columns([loser, failed("compress", "crashed")])["fastest converged"] == ("none",)


@pytest.mark.parametrize(("vectors", "shown"), [(128, "128"), (135, "135!")])
def test_the_budget_allows_for_work_vectors(vectors, shown):
    assert columns([record(peak_vectors=vectors)])["memory compress"] == (shown,)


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
    assert columns([run])[f"memory {run.solver}"] == (shown,)


def repeated(solver, samples):
    return record(solver, total_s=statistics.median(samples), totals_s=samples)


def outcome(runs):
    table = columns(runs)
    return table["fastest converged"] + table.get("by factor", ())


@pytest.mark.parametrize(
    ("faster", "slower", "winner", "factor"),
    [
        ([1.0], [1.15], "undecided", "1.15?"),
        ([1.0], [1.25], "adi", "1.25"),
        ([1.0, 1.0, 1.0], [1.15], "undecided", "1.15?"),
        ([0.99, 1.0, 1.01], [1.14, 1.15, 1.16], "adi", "1.15 ±1%"),
        ([0.99, 1.0, 1.01], [1.02, 1.03, 1.04], "undecided", "1.03 ±1%"),
        ([1.0, 2.0, 3.0, 1.0], [1.3, 2.6, 3.9, 1.31], "adi", "1.30 ±1%"),
        ([0.9, 0.95, 1.0, 1.05, 3.0], [1.3, 1.35, 1.4, 1.45, 1.5], "undecided", "1.15 ±79%"),
        ([0.165, 0.16, 0.19], [0.34, 0.335, 0.18], "undecided", "1.60?"),
        ([0.165, 0.16, 0.19] * 3, [0.34, 0.335, 0.18] * 3, "adi", "1.60 ±36%"),
    ],
)
def test_a_ratio_has_its_uncertainty_and_only_a_sure_lead_wins(faster, slower, winner, factor):
    runs = [repeated("adi", faster), repeated("compress", slower), repeated("restart", [9.0])]
    assert outcome(runs) == (winner, factor)
    assert f" {factor} " in words(runs) and " tie" not in words(runs)


@pytest.mark.parametrize(("seconds", "expected"), [(0.75, ("auto", "2.25")), (1.0, ("adi", "2.23"))])
def test_auto_is_not_compared_with_the_engine_that_it_ran(seconds, expected):
    both = [record("auto", method="adi", inner="cg", time_s=seconds), record("adi", inner="cg", time_s=0.76)]
    assert outcome([*both, record()]) == expected
    assert outcome(both) == expected[:1]


def test_auto_is_compared_with_its_engine_on_other_inner_solves():
    runs = [record("auto", method="adi", inner="cg", time_s=0.75), record("adi", inner="direct")]
    assert outcome(runs) == ("auto", "2.25")


@pytest.mark.parametrize(
    ("own", "other", "told"),
    [(0.46, 0.05, False), (0.46, 0.04, True), (0.46, 0.0, True), (0.46, None, False), (1e-7, 1e-12, False)],
)
def test_a_winner_above_tol_with_ten_times_anothers_error_is_called_so_once(own, other, told):
    def row(N):
        return [
            record("adi", N=N, time_s=1.0, relative_error=own),
            record(N=N, status="tol-missed", relative_error=other),
        ]

    for runs in (row(179776), row(179776) + row(360000)):
        assert words(runs).count("but with over ten times the error of compress") == told


def test_the_norm_of_the_residual_is_named():
    assert "The residual is relative, in the Frobenius norm." in words([record(unweighted_residual=5.3e-7)])
    with_mass = words([record(unweighted_residual=4e-5)])
    assert "weighted by the mass matrix E" in with_mass and "4.0e-5" in with_mass
    assert "weighted by the mass matrix E" in words([older_record(problem="rail", source="paper")])


def test_a_repeat_of_auto_replaces_it_whatever_it_picked():
    first = record("auto", method="adi", inner="cg", run_key="same")
    again = record("auto", method="adaptive", run_key="same", created="2026-03-01")
    assert "auto picked adaptive." in words([first, again]) and "adi" not in words([first, again])


def test_a_line_of_the_registry_gives_a_solver_its_place_and_makes_it_a_peer(monkeypatch):
    monkeypatch.setitem(SOLVERS, "new", replace(SOLVERS["cholmod-adi"], name="new", look=Look(0, "red", "x")))
    runs = [record("mine.py:solve"), record("auto"), record("new")]
    assert experiments_of(runs)[0].solvers == ["new", "auto", "mine.py:solve"]
    assert {"shifts new", "ratio new/ auto", "k mine.py:solve"} <= set(columns(runs))
