"""The order in which the jobs of a batch are timed, and how often."""

import time
from collections.abc import Callable, Iterator

from lyapbench.bench.measuring.sample import Sample
from lyapbench.bench.planning.jobs import Job

_WORTH_REPEATING = ("converged", "tol-missed")
# The further repeats of a case have this long. A turn starts only if its solves fit in what is left.
_EXTRA_SECONDS = 6.0
_MOST_SAMPLES = 5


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


def with_close_races_repeated(
    jobs: list[Job], take: Callable[[Job, int], Sample], clock: Callable[[], float] = time.monotonic
) -> Iterator[tuple[Job, list[Sample]]]:
    """Yield what `interleaved` does, and then yield again each job that a close race gave more samples.

    Jobs race each other if they differ only in the solver. `clock` gives the time in seconds.
    """
    cases: dict[tuple[object, ...], dict[Job, list[Sample]]] = {}

    for job, samples in interleaved(jobs, take):
        yield job, samples
        if (job.lambda_min_factor or 1) == 1:  # A sweep over a misjudged λmin names no winner.
            key = job.tol, job.maxmem, job.backend, job.threads, job.given_spectrum, job.lambda_min_factor
            cases.setdefault(key, {})[job] = list(samples)
    for case in cases.values():
        deadline, repeated = clock() + _EXTRA_SECONDS, {}
        while (turn := _undecided(case)) and clock() + sum(_total(case[job][-1]) for job in turn) <= deadline:
            for job in turn:
                case[job].append(take(job, len(case[job]) + 1))
                repeated[job] = case[job]
        yield from repeated.items()


def _total(sample: Sample) -> float:
    return (sample.seconds or 0) + (sample.setup_s or 0)


def _undecided(case: dict[Job, list[Sample]]) -> list[Job]:
    """Return the jobs that need another sample before the fastest can be told from its rivals.

    After n samples of each, a gap of a factor 1 + 1/n between their ranges decides the race. Ranges that
    overlap decide it too, as a tie, because further samples can only widen them.
    """
    times = {
        job: [_total(sample) for sample in samples]
        for job, samples in case.items()
        if all(sample.status == "converged" for sample in samples)
    }
    if not times:
        return []
    leader = min(times, key=lambda job: min(times[job]))
    slowest = max(times[leader])
    rivals = [
        job
        for job, own in times.items()
        if slowest < min(own) < slowest * (1 + 1 / min(len(own), len(times[leader])))
    ]
    return [job for job in (leader, *rivals) if rivals and job.may_repeat and len(times[job]) < _MOST_SAMPLES]
