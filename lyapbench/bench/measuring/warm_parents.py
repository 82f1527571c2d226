"""Which process forks the samples of a job, so that its code is loaded only once.

The command's own process loads the built-in solvers, for all batches. A plugin or a peer is loaded by a host,
a child that lasts for one batch, so that foreign code touches neither the books nor another solver. A process
that has threads cannot fork safely. If loading leaves any, or the system has no fork, each sample loads the
code itself.
"""

import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

import psutil

from lyapbench.bench import child
from lyapbench.bench.child import Child, Died
from lyapbench.bench.measuring.in_child import Sampler
from lyapbench.bench.measuring.sample import OnProgress, Sample
from lyapbench.bench.measuring.warm_up import is_loaded, load_code
from lyapbench.bench.planning.jobs import Batch, Job
from lyapbench.bench.plugins import Plugin
from lyapbench.bench.reference.checked_solution import Reference
from lyapbench.problems.instances import Instance


def load_built_in_solvers(batch: Batch) -> None:
    """Load the batch's built-in solvers into this process, once a child has shown that to be safe."""
    jobs = [job for job in batch.jobs if _foreign_code(job) is None and not is_loaded(batch.instance, job)]
    if jobs and child.FORKS:
        with Child(_rehearse, batch.instance, jobs) as rehearsal:
            is_safe = rehearsal.receive(None) is True
        if is_safe:
            _load(batch.instance, jobs)


class BatchSampler:
    """Takes each sample of a batch from the process that has its code."""

    def __init__(self, batch: Batch, reference: Reference) -> None:
        self._batch, self._reference = batch, reference
        self._own = Sampler(batch.instance, reference)
        self._hosts: dict[str, Child | None] = {}

    def take(self, job: Job, upcoming: Sequence[Job], on_progress: OnProgress) -> Sample:
        """Take one sample of `job`. The `upcoming` jobs are likely to be asked for next."""
        code = _foreign_code(job)
        upcoming = [each for each in upcoming if _foreign_code(each) == code]
        if code is None or not child.FORKS:
            return self._own.take(job, upcoming, on_progress)
        if code not in self._hosts:
            on_progress("setting up", Sample())
            self._start_host(code)
        if (host := self._hosts[code]) is None:
            return self._own.take(job, upcoming, on_progress)
        host.send([self._batch.jobs.index(each) for each in (job, *upcoming)])
        while isinstance(message := host.receive(None), tuple):
            on_progress(*message)
        if isinstance(message, Died):
            self._end_host(code)
            return Sample(status="failed", error=str(message))
        return message

    def close(self) -> None:
        self._own.close()
        for code in self._hosts:
            self._end_host(code)

    def _start_host(self, code: str) -> None:
        host = self._hosts[code] = Child(_serve, self._batch, code, self._reference).start()
        if host.receive(None) is not True:
            self._end_host(code)

    def _end_host(self, code: str) -> None:
        if host := self._hosts[code]:
            host.kill_descendants()
            host.close()
        self._hosts[code] = None


def _foreign_code(job: Job) -> str | None:
    """Return the module of a plugin or the name of a peer. Jobs with the same share a host."""
    if isinstance(job.solver, Plugin):
        return job.solver.function.target.partition(":")[0] + ":"
    return job.solver.name if job.solver.is_peer else None


def _rehearse(parent: Connection, instance: Instance, jobs: list[Job]) -> None:
    _load(instance, jobs)
    # Our own Python threads hold no lock that a fork needs.
    parent.send(_lasting_threads() == threading.active_count())


def _serve(parent: Connection, batch: Batch, code: str, reference: Reference) -> None:
    jobs = [job for job in batch.jobs if _foreign_code(job) == code]
    _load(batch.instance, jobs)
    # A process that a plugin has started would serve all samples, and could remember them.
    parent.send(_lasting_threads() == 1 and not psutil.Process().children())
    sampler = Sampler(batch.instance, reference)
    while True:
        job, *upcoming = (batch.jobs[place] for place in parent.recv())
        parent.send(sampler.take(job, upcoming, lambda *progress: parent.send(progress)))


def _load(instance: Instance, jobs: list[Job]) -> None:
    for job in jobs:
        with suppress(Exception, SystemExit):  # The job's sample will meet the error again, and report it.
            load_code(instance, job)


def _lasting_threads() -> int:
    """Count this process's threads after a fork. OpenBLAS ends its own for one, and so they do no harm."""
    with Child(lambda parent: None):
        return psutil.Process().num_threads()
