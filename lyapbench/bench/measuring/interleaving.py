"""The order in which a batch is timed."""

from collections.abc import Callable, Iterator

from lyapbench.bench.measuring.sample import Sample
from lyapbench.bench.planning.jobs import Job

_WORTH_REPEATING = ("converged", "tol-missed")


def interleaved(jobs: list[Job], take: Callable[[Job, int], Sample]) -> Iterator[tuple[Job, list[Sample]]]:
    """Yield each job with its samples as soon as it has all. `take` gets the repeat's number, from 1.

    The jobs take turns, so that a slow spell of the machine falls on all of them alike.
    """
    waiting: dict[Job, list[Sample]] = {job: [] for job in jobs}
    while waiting:
        for job, samples in list(waiting.items()):
            samples.append(take(job, len(samples) + 1))
            if len(samples) == job.repeats or samples[-1].status not in _WORTH_REPEATING:
                yield job, waiting.pop(job)
