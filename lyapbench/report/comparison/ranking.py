"""Who is fastest and who is smallest. Only a converged run can win, and only within its case."""

from lyapbench.problems.catalog import PUBLISHED_MAXMEM
from lyapbench.report.comparison import cells
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.run_figures import Run


def by_time(case: Case) -> list[Run]:
    """A time without its set-up is only a lower bound, and so it comes after the whole ones."""
    timed = (run for run in case.runs.values() if run.converged and run.seconds is not None)
    return sorted(timed, key=lambda run: (run.lacks_setup_time, run.seconds))


def by_memory(case: Case) -> list[Run]:
    """As `by_time`."""
    measured = (run for run in case.runs.values() if run.converged and run.vectors is not None)
    return sorted(measured, key=lambda run: (run.lacks_setup_memory, run.vectors))


def fastest(case: Case) -> Run | None:
    return next(iter(by_time(case)), None)


def smallest(case: Case) -> Run | None:
    return next(iter(by_memory(case)), None)


def lead(case: Case) -> str:
    """The second time over the first."""
    ranked = by_time(case)
    comparable = len(ranked) > 1 and ranked[0].lacks_setup_time == ranked[1].lacks_setup_time
    return cells.time_ratio(ranked[1], ranked[0]) if comparable else ""


def verdict(case: Case) -> str:
    """One sentence on who won, and by what factor."""
    ranked = by_time(case)
    if not ranked:
        return "No solver won, since none met tol."
    winner = ranked[0].name
    caveat = ", but it exceeded its budget" if ranked[0].over_budget else ""
    if len(case.runs) == 1:
        return f"Only {winner} ran: it met tol in {cells.significant(ranked[0].seconds or 0)} s{caveat}."
    if len(ranked) == 1:
        return f"The winner is {winner}, the only solver that met tol{caveat}."
    factor = f" by a factor of {lead(case)}" if lead(case) else ""
    return f"The fastest was {winner}: it won{factor} over {ranked[1].name}{caveat}."


def is_contest(case: Case) -> bool:
    return len(case.runs) > 1 and fastest(case) is not None


def headline_case(experiment: Experiment) -> Case:
    """The case that stands for a problem: on the newest machine, the largest with half of its solvers."""
    cases = experiment.cases
    cases = list(filter(is_contest, cases)) or list(filter(fastest, cases)) or cases
    cases = [case for case in cases if case.conditions.backend == "tuned"] or cases
    cases = [case for case in cases if case.conditions.machine == cases[0].conditions.machine]
    most = max(len(case.runs) for case in cases)
    return max(
        (case for case in cases if 2 * len(case.runs) >= most),
        key=lambda case: (case.conditions.N, len(case.runs), case.conditions.maxmem == PUBLISHED_MAXMEM),
    )
