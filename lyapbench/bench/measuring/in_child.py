"""Measuring in a child process: the timeout is hard, the peak is its own, and a crash costs one row."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from lyapbench.bench.child import Child, Died, Send
from lyapbench.bench.measuring.sample import OnProgress, Sample, measure
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.reference.checked_solution import Reference
from lyapbench.problems.instances import Instance

_REPORT_EVERY = 0.25  # This is in seconds, and rare enough not to show in the timing.


def measure_isolated(instance: Instance, job: Job, reference: Reference, on_progress: OnProgress) -> Sample:
    """Take one sample of `job` in a child process, which is ended at the job's timeout."""
    phase, sample, deadline = "setting up", Sample(), math.inf
    on_progress(phase, sample)
    with Child(_work, instance, job, reference) as child:
        while phase != "done":
            message = child.receive(min(max(deadline - time.monotonic(), 0), 1))
            if isinstance(message, Died):
                return replace(sample, status="failed", error=str(message))
            if message is not None:
                phase, sample = message
                deadline = min(deadline, time.monotonic() + job.timeout) if phase == "solving" else math.inf
            elif time.monotonic() >= deadline:
                break
            on_progress(phase, sample)
    return sample


def _work(send: Send, instance: Instance, job: Job, reference: Reference) -> None:
    reached = Sample()

    @contextmanager
    def reporting(so_far: Callable[[], Sample]) -> Iterator[None]:
        nonlocal reached
        done = threading.Event()

        def report() -> None:
            while not done.wait(min(_REPORT_EVERY, max(job.timeout / 10, 0.01))):
                send(("solving", so_far()))

        send(("solving", so_far()))
        reporter = threading.Thread(target=report, daemon=True)
        reporter.start()
        try:
            yield
        finally:
            done.set()
            reporter.join()
            reached = so_far()
        send(("grading", reached))

    try:
        sample = measure(instance, job, reporting, reference)
    except (Exception, SystemExit) as error:
        sample = reached.failed(error)
    send(("done", sample))
