"""Compares solvers at equal error of X, where they ran at several tols.

At one tol their errors can differ by orders of magnitude, so a lead in time may be bought with accuracy.
"""

from dataclasses import replace

from lyapbench.report.comparison.conditions import grouped
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.run_figures import Run
from lyapbench.report.comparison.solver_names import in_solver_order

ERRORS = (1e-3, 1e-6, 1e-9)


def tol_sweeps(cases: list[Case]) -> list[list[Case]]:
    """Return the cases, in groups that differ only in tol, from the loosest."""
    return list(grouped(cases, lambda case: case.conditions.apart_from("tol")).values())


def is_graded_at_several_tols(cases: list[Case]) -> bool:
    graded = (run for case in cases for run in case.runs.values() if run.error is not None)
    return len({run.record.tol for run in graded}) > 1


def at_equal_error(sweep: list[Case]) -> list[Case]:
    """Return a case for each of `ERRORS` that at least half of the sweep's solvers reach."""
    if not is_graded_at_several_tols(sweep):
        return []
    graded = (run for case in sweep for run in case.runs.values() if run.error is not None)
    by_solver = grouped(graded, lambda run: run.name)
    cases = (
        Case(
            replace(sweep[0].conditions, tol=error, equal_error=True),
            {name: _chosen(by_solver[name], error) for name in in_solver_order(by_solver)},
        )
        for error in ERRORS
    )
    return [case for case in cases if 2 * len(case.finishers) >= len(case.runs)]


def contests(experiment: Experiment) -> list[Case]:
    """Return the cases in which to name a winner: at equal error if possible, and else at equal tol."""
    return [case for sweep in tol_sweeps(experiment.cases) for case in at_equal_error(sweep) or sweep]


def _chosen(loosest_first: list[Run], error: float) -> Run:
    """Return the run with the loosest tol that reaches `error`, or else the one that comes nearest."""
    nearest = min(loosest_first, key=lambda run: run.error or 0)
    return next((run for run in loosest_first if run.reaches(error)), nearest)
