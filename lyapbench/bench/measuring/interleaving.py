"""The order in which the jobs of a batch are timed, and how often."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count, cycle, islice

from lyapbench.bench.measuring.sample import Sample
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.time_ratio import paired_ratio

# This is given a job, the number of its sample from 1, and the jobs that are likely to come next.
Take = Callable[[Job, int, Sequence[Job]], Sample]

_WORTH_REPEATING = ("converged", "tol-missed")
_LOOK_AHEAD = 7
_FAR_BEHIND = 3  # Single samples differ by up to a factor of two, so this factor between two is no chance.
_FEWEST_TURNS = 4  # Fewer can agree by luck.
# An interval is narrow if its margin is below this factor, or below this power of the ratio.
_NARROW, _SHARE_OF_LEAD = 1.05, 1 / 4
# A race may last this many times as long as its fastest solve, within these limits in seconds.
_BUDGET_IN_SOLVES, _LEAST_BUDGET, _MOST_BUDGET = 30, 2.0, 10.0


def interleaved(jobs: list[Job], take: Take) -> Iterator[tuple[Job, list[Sample]]]:
    """Yield each job with its samples as soon as it has all.

    The jobs take turns, so that a slow spell of the machine falls on all of them alike.
    """
    waiting: dict[Job, list[Sample]] = {job: [] for job in jobs}
    for turn in count(1):
        if not (queue := list(waiting)):
            return
        later = [job for ahead in range(_LOOK_AHEAD) for job in queue if job.repeats > turn + ahead]
        order = queue + later
        for place, job in enumerate(queue, 1):
            samples = waiting[job]
            samples.append(take(job, turn, order[place : place + _LOOK_AHEAD]))
            if turn == job.repeats or samples[-1].status not in _WORTH_REPEATING:
                yield job, waiting.pop(job)


def with_close_races_repeated(
    jobs: list[Job], take: Take, clock: Callable[[], float] = time.monotonic
) -> Iterator[tuple[Job, list[Sample]]]:
    """Yield what `interleaved` does, and then yield again each job that a close race gave more samples.

    Jobs race each other if they differ only in the solver. `clock` gives the time in seconds.
    """
    cases: dict[tuple[object, ...], dict[Job, list[Sample]]] = {}

    for job, samples in interleaved(jobs, take):
        yield job, samples
        # A sweep over a misjudged λmin names no winner.
        if job.may_repeat and len(samples) == 1 and (job.lambda_min_factor or 1) == 1:
            key = job.tol, job.maxmem, job.backend, job.threads, job.given_spectrum, job.lambda_min_factor
            cases.setdefault(key, {})[job] = list(samples)
    for case in cases.values():
        _race(case, take, clock)
        yield from ((job, samples) for job, samples in case.items() if len(samples) > 1)


def _race(case: dict[Job, list[Sample]], take: Take, clock: Callable[[], float]) -> None:
    """Add samples to the `case`, in turns, until the ratios to the fastest are known or the time is spent.

    A job that has left does not come back, so samples with the same number are from the same turn.
    """
    if not (racing := _still_racing(case)):
        return
    firsts = [_total(samples[0]) for samples in racing.values()]
    deadline = clock() + min(max(_BUDGET_IN_SOLVES * min(firsts), _LEAST_BUDGET), _MOST_BUDGET)
    if clock() + 2 * sum(firsts) > deadline:  # The interval from two turns is too wide to be of use.
        return
    while racing and clock() + sum(_total(samples[-1]) for samples in racing.values()) <= deadline:
        for place, (job, samples) in enumerate(racing.items(), 1):
            upcoming = list(islice(cycle(racing), place, place + _LOOK_AHEAD))
            samples.append(take(job, len(samples) + 1, upcoming))
        racing = _still_racing(racing)


def _total(sample: Sample) -> float:
    return (sample.seconds or 0) + (sample.setup_s or 0)


def _still_racing(case: dict[Job, list[Sample]]) -> dict[Job, list[Sample]]:
    """Return the fastest job and those whose ratio to it is still open, or nothing if there are none."""
    times = {job: list(map(_total, own)) for job, own in case.items() if own[-1].status == "converged"}
    if not times:
        return {}
    leader = min(times, key=lambda job: statistics.median(times[job]))
    racing = {job: case[job] for job in times if job == leader or _is_open(times[job], times[leader])}
    return racing if len(racing) > 1 else {}


def _is_open(rival: list[float], leader: list[float]) -> bool:
    ratio = paired_ratio(rival, leader)
    if ratio.margin is None:
        return ratio.value < _FAR_BEHIND
    return len(rival) < _FEWEST_TURNS or ratio.margin > max(_NARROW, ratio.value**_SHARE_OF_LEAD)
