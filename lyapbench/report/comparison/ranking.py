"""Decides who is fastest and who is smallest.

Only a run that met its case's tol or error can win, and only in that case.
"""

from dataclasses import dataclass

from lyapbench.problems.catalog import PUBLISHED_MAXMEM
from lyapbench.report.comparison import cells
from lyapbench.report.comparison.equal_error import contests
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.run_figures import Run

# Repeats in a row share the machine's state, so they can agree better than two sittings would.
_LEAST_LEAD = 1.05
# One or two samples hardly show the noise. Repeats commonly lie 10% to either side of their median.
_LEAST_LEAD_UNREPEATED = 1.2
_TELLING_ERROR_RATIO = 10


@dataclass(frozen=True)
class Standing:
    """This is the outcome of a case.

    `leaders` are the fastest run and those that tie with it. `runner_up` is the next after them.
    """

    case: Case
    leaders: list[Run]
    runner_up: Run | None

    @property
    def tied(self) -> bool:
        return len(self.leaders) > 1

    @property
    def lead(self) -> str:
        """This is the runner-up's time over a sole winner's."""
        if self.tied or self.runner_up is None or not _timed_alike(self.leaders[0], self.runner_up):
            return ""
        return cells.time_ratio(self.runner_up, self.leaders[0])

    @property
    def error_caveat(self) -> str:
        """This clause warns of a leader whose X is far worse than another run's.

        It is empty if there is none.
        """
        graded = [run for run in self.leaders if run.error]
        if not graded:
            return ""
        worst = max(graded, key=lambda run: run.error or 0)
        others = (run for run in self.case.runs.values() if not run.stands_in_for(worst))
        best = min((run for run in others if run.error is not None), key=lambda run: run.error or 0)
        if (worst.error or 0) <= _TELLING_ERROR_RATIO * (best.error or 0):
            return ""
        whose = f"the error of {worst.name}" if self.tied else "its error"
        figures = f"{cells.error(worst)} against {cells.error(best)}"
        return f"{whose} is over ten times that of {best.name} ({figures})"


def standing(case: Case) -> Standing:
    """Rank the case's runs by time.

    `auto` and the engine that it ran are one contestant, at the better of their times.
    """
    ranked = _by_time(case)
    ranked = [run for place, run in enumerate(ranked) if not any(map(run.stands_in_for, ranked[:place]))]
    leaders = ranked[:1] + [run for run in ranked[1:] if _within_noise(ranked[0], run)]
    return Standing(case, leaders, next((run for run in ranked if run not in leaders), None))


def fastest(case: Case) -> Run | None:
    return next(iter(_by_time(case)), None)


def smallest(case: Case) -> Run | None:
    """Return the finisher with the least memory.

    As with time, a figure without its set-up comes after the whole ones.
    """
    measured = (run for run in case.finishers if run.vectors is not None)
    return min(measured, key=lambda run: (run.lacks_setup_memory, run.vectors), default=None)


def verdict(case: Case) -> str:
    """Return one sentence on who won, by what factor, and at what price."""
    result = standing(case)
    if not result.leaders:
        return f"No solver won, since none {case.requirement}."
    winner, seconds = result.leaders[0], cells.significant(result.leaders[0].seconds or 0)
    if result.tied:
        names = listed([run.name for run in result.leaders])
        outcome = f"It is a tie between {names}, whose times differ by no more than noise"
    elif result.runner_up:
        factor = f" by a factor of {result.lead}" if result.lead else ""
        outcome = f"The fastest was {winner.name}: it won{factor} over {result.runner_up.name}"
    elif len(case.runs) == 1:
        outcome = f"Only {winner.name} ran: it {case.requirement} in {seconds} s"
    elif len(case.finishers) == 1:
        outcome = f"The winner is {winner.name}, the only solver that {case.requirement}"
    else:
        names = listed([run.name for run in case.finishers])
        outcome = f"Only {names} {case.requirement}, and they ran the same method, in {seconds} s at best"
    caveats = [
        f"{run.name if result.tied else 'it'} exceeded its budget"
        for run in result.leaders
        if run.over_budget
    ]
    caveats += filter(None, [result.error_caveat])
    return f"{outcome}, but {listed(caveats)}." if caveats else f"{outcome}."


def is_contest(case: Case) -> bool:
    """Return whether several solvers ran in `case`, and at least one finished."""
    return len(case.runs) > 1 and fastest(case) is not None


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


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def _by_time(case: Case) -> list[Run]:
    """Return the finishers from the fastest.

    A time without its set-up is only a lower bound, and so it comes after the whole ones.
    """
    timed = (run for run in case.finishers if run.seconds is not None)
    return sorted(timed, key=lambda run: (run.lacks_setup_time, run.seconds))


def _timed_alike(one: Run, other: Run) -> bool:
    return one.lacks_setup_time == other.lacks_setup_time


def _within_noise(faster: Run, slower: Run) -> bool:
    """Return whether the lead is too small to trust, or the ranges of the two runs' samples overlap."""
    if not _timed_alike(faster, slower):
        return False
    repeated = min(len(faster.samples), len(slower.samples)) > 2
    if (slower.seconds or 0) < (_LEAST_LEAD if repeated else _LEAST_LEAD_UNREPEATED) * (faster.seconds or 0):
        return True
    return min(slower.samples) <= max(faster.samples)
