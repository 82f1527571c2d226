"""Measuring in a child process: the timeout is hard, the peak is its own, and a crash costs one row.

Each sample has a new child, so it finds nothing that an earlier one has left.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from multiprocessing.connection import Connection

from lyapbench.bench.child import Child, Died
from lyapbench.bench.measuring.sample import OnProgress, Sample, measure
from lyapbench.bench.measuring.warm_up import is_loaded, warm_up
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.reference.checked_solution import Reference
from lyapbench.problems.instances import Instance

_REPORT_EVERY = 0.25  # This is in seconds, and rare enough not to show in the timing.


class Sampler:
    """Takes samples on one instance, each in a child of this process.

    A child spends most of its warm-up waiting for the threads of BLAS to fall asleep. So the children for
    several samples warm up together, and then wait for their turns, at no cost to the one that is timed.
    """

    def __init__(self, instance: Instance, reference: Reference) -> None:
        self._instance, self._reference = instance, reference
        self._started: list[tuple[Job, Child]] = []

    def take(self, job: Job, upcoming: Sequence[Job], on_progress: OnProgress) -> Sample:
        """Take one sample of `job`. The `upcoming` jobs are likely to be asked for next."""
        on_progress("setting up", Sample())
        if job not in dict(self._started):
            # A child that has to load its code takes much memory, so it does not start early.
            self._start([job, *(each for each in upcoming if is_loaded(self._instance, each))])
        started = next(pair for pair in self._started if pair[0] == job)
        child = started[1]
        child.send("go")
        sample = _followed(child, job.timeout, on_progress)
        child.close()
        self._started.remove(started)
        return sample

    def close(self) -> None:
        while self._started:
            self._started.pop()[1].close()

    def _start(self, jobs: list[Job]) -> None:
        self.close()
        for job in jobs:
            self._started.append((job, Child(_work, self._instance, job, self._reference).start()))
        for _, child in self._started:
            child.receive(None)  # It is ready, or it has died, which its turn will show again.


def _followed(child: Child, timeout: float, on_progress: OnProgress) -> Sample:
    """Return the child's sample, or what is known of it when the child dies or its solve times out."""
    phase, sample, deadline = "setting up", Sample(), math.inf
    while phase != "done":
        message = child.receive(min(max(deadline - time.monotonic(), 0), 1))
        if isinstance(message, Died):
            return replace(sample, status="failed", error=str(message))
        if message is not None:
            phase, sample = message
            deadline = min(deadline, time.monotonic() + timeout) if phase == "solving" else math.inf
        elif time.monotonic() >= deadline:
            break
        on_progress(phase, sample)
    return sample


def _work(parent: Connection, instance: Instance, job: Job, reference: Reference) -> None:
    reached = Sample()

    @contextmanager
    def reporting(so_far: Callable[[], Sample]) -> Iterator[None]:
        nonlocal reached
        done = threading.Event()

        def report() -> None:
            while not done.wait(min(_REPORT_EVERY, max(job.timeout / 10, 0.01))):
                parent.send(("solving", so_far()))

        parent.send(("solving", so_far()))
        reporter = threading.Thread(target=report, daemon=True)
        reporter.start()
        try:
            yield
        finally:
            done.set()
            reporter.join()
            reached = so_far()
        parent.send(("grading", reached))

    try:
        try:
            warm_up(instance, job)
        finally:
            parent.send("ready")
            parent.recv()
        sample = measure(instance, job, reporting, reference)
    except (Exception, SystemExit) as error:
        sample = reached.failed(error)
    parent.send(("done", sample))
