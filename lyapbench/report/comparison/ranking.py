"""Which runs may be ranked against each other, and who is fastest and smallest among them.

At one tol the errors of X can differ by orders of magnitude, so a lead in time may be bought with accuracy.
Solvers that ran at several tols are therefore compared at equal error.
"""

from dataclasses import replace

from lyapbench.problems.catalog import PUBLISHED_MAXMEM
from lyapbench.report.comparison.conditions import grouped
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.runs import Run, in_solver_order

_ERRORS = (1e-3, 1e-6, 1e-9)
_SAME_MEMORY = 1.03  # Peaks of one run differ by a few vectors from one sample to the next.


def by_time(case: Case) -> list[Run]:
    """Return the finishers, from the fastest."""
    return sorted(
        (run for run in case.finishers if run.seconds is not None), key=lambda run: run.seconds or 0
    )


def fastest(case: Case) -> Run | None:
    return next(iter(by_time(case)), None)


def smallest(case: Case) -> list[Run]:
    """Return the finisher with the least memory, and after it those that cannot be told from it."""
    runs = sorted(
        (run for run in case.finishers if run.vectors is not None), key=lambda run: run.vectors or 0
    )
    return [run for run in runs if (run.vectors or 0) <= _SAME_MEMORY * (runs[0].vectors or 0)]


def is_contest(case: Case) -> bool:
    """Return whether several solvers ran in `case`, and at least one finished."""
    return len(case.runs) > 1 and fastest(case) is not None


def tol_sweeps(experiment: Experiment) -> list[list[Case]]:
    """Return the cases, in groups that differ only in tol, from the loosest."""
    return list(grouped(experiment.cases, lambda case: case.conditions.apart_from("tol")).values())


def at_equal_error(sweep: list[Case]) -> list[Case]:
    """Return a case for each of `_ERRORS` that two swept solvers reach, each with its loosest tol that does.

    A solver that was only ever asked for more than an error would be charged for the excess, so it stays out.
    """
    graded = (run for case in sweep for run in case.runs.values() if run.ended and run.error is not None)
    swept = {name: runs for name, runs in grouped(graded, lambda run: run.name).items() if len(runs) > 1}
    cases = []
    for error in _ERRORS:
        chosen = {}
        for name in in_solver_order(swept):
            run = next((run for run in swept[name] if (run.error or 0) <= error), None)
            if run and (run is not swept[name][0] or run.record.tol >= error):
                chosen[name] = run
        if len(chosen) > 1:
            cases.append(Case(replace(sweep[0].conditions, tol=error, equal_error=True), chosen))
    return cases


def contests(experiment: Experiment) -> list[Case]:
    """Return the cases in which to name a winner: at equal error if no solver is lost by it, else by tol."""

    def names(cases: list[Case]) -> set[str]:
        return {name for case in cases for name in case.runs}

    choices = ((at_equal_error(sweep), sweep) for sweep in tol_sweeps(experiment))
    return [case for equal, sweep in choices for case in (equal if names(equal) == names(sweep) else sweep)]


def headline_case(experiment: Experiment) -> Case:
    """Return the case that stands for a problem: the newest machine's largest with half of its solvers."""
    cases = contests(experiment)
    cases = list(filter(is_contest, cases)) or list(filter(fastest, cases)) or cases
    cases = [case for case in cases if case.conditions.backend == "tuned"] or cases
    cases = [case for case in cases if case.conditions.machine == cases[0].conditions.machine]
    most = max(len(case.runs) for case in cases)
    return max(
        (case for case in cases if 2 * len(case.runs) >= most),
        key=lambda case: (case.conditions.N, len(case.runs), case.conditions.maxmem == PUBLISHED_MAXMEM),
    )
