"""Decides who is fastest and who is smallest.

Only a run that met its case's tol or error can win, and only in that case.
"""

from dataclasses import dataclass

from lyapbench.bench.time_ratio import TimeRatio, paired_ratio
from lyapbench.problems.catalog import PUBLISHED_MAXMEM
from lyapbench.report.comparison.equal_error import contests
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.run_figures import Run

_TELLING_ERROR_RATIO = 10


@dataclass(frozen=True)
class Standing:
    """This is the outcome of a case: its fastest run, and the next after that."""

    case: Case
    leader: Run | None
    runner_up: Run | None

    @property
    def lead(self) -> TimeRatio | None:
        """This is the runner-up's time over the leader's, if both are counted alike."""
        leader, runner_up = self.leader, self.runner_up
        if not (leader and runner_up and leader.seconds):
            return None
        is_alike = leader.lacks_setup_time == runner_up.lacks_setup_time
        return paired_ratio(runner_up.samples, leader.samples) if is_alike else None

    @property
    def is_decided(self) -> bool:
        return (lead := self.lead) is None or (lead.is_decided and lead.value > 1)

    @property
    def more_exact(self) -> Run | None:
        """This is a run whose X is far better than the leader's, if the leader's error is above tol."""
        leader = self.leader
        if not (leader and leader.error) or leader.error <= self.case.conditions.tol:
            return None
        others = (run for run in self.case.runs.values() if not run.stands_in_for(leader))
        best = min((run for run in others if run.error is not None), key=lambda run: run.error or 0)
        return best if leader.error > _TELLING_ERROR_RATIO * (best.error or 0) else None


def standing(case: Case) -> Standing:
    """Rank the case's runs by time.

    `auto` and the engine that it ran are one contestant, at the better of their times.
    """
    ranked = _by_time(case)
    rivals = (run for run in ranked[1:] if not run.stands_in_for(ranked[0]))
    return Standing(case, next(iter(ranked), None), next(rivals, None))


def fastest(case: Case) -> Run | None:
    return next(iter(_by_time(case)), None)


def smallest(case: Case) -> Run | None:
    """Return the finisher with the least memory.

    As with time, a figure without its set-up comes after the whole ones.
    """
    measured = (run for run in case.finishers if run.vectors is not None)
    return min(measured, key=lambda run: (run.lacks_setup_memory, run.vectors), default=None)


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
