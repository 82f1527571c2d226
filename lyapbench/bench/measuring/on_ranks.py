"""Measuring on several MPI ranks. A child process cannot join MPI, so here each rank polices itself."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from mpi4py import MPI

from lyapbench.bench.measuring.sample import OnProgress, Sample, measure
from lyapbench.bench.measuring.warm_up import warm_up
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.reference.checked_solution import Reference
from lyapbench.machine.mpi import Communicator
from lyapbench.problems.instances import Instance

_REPORT_EVERY = 0.25  # This is in seconds.
_TIMEOUT_GRACE = 5.0  # The ranks get this many seconds to reach their next reduction.
_FAILURE_GRACE = 2.0  # The other ranks get this many seconds to meet the same exception.


class _TimedOut(Exception):
    pass


class World:
    """The world is all the ranks that the launcher started."""

    def __init__(self) -> None:
        self.ranks = Communicator(MPI.COMM_WORLD)
        self._alarms = MPI.COMM_WORLD.Dup()  # Alarms go apart from the solver's messages, which may be stuck.

    def measure(
        self,
        instance: Instance,
        job: Job,
        reference: Reference,
        on_progress: OnProgress,
        on_stuck: Callable[[Sample], None],
    ) -> Sample:
        """Take one sample of `job`.

        Collective. At the timeout all ranks leave the solve at their next reduction.

        If they do not, the first rank calls `on_stuck` from another thread, and then ends them all.
        """
        reached = Sample()

        def watch(so_far: Callable[[], Sample], done: threading.Event) -> None:
            deadline = time.monotonic() + job.timeout
            while not done.wait(min(_REPORT_EVERY, max(deadline - time.monotonic(), 0.01))):
                on_progress("solving", so_far())
                if time.monotonic() > deadline + _TIMEOUT_GRACE:
                    try:
                        on_stuck(so_far())
                    finally:
                        self.abort(1)
                    return  # MPI_Abort may come back before the launcher has ended this rank
                if time.monotonic() > deadline:
                    self.ranks.fail_later(_TimedOut())

        @contextmanager
        def watched(so_far: Callable[[], Sample]) -> Iterator[None]:
            nonlocal reached
            done = threading.Event()
            watcher = threading.Thread(target=watch, args=(so_far, done), daemon=True)
            if self.ranks.rank == 0:
                watcher.start()
            try:
                yield
                self.ranks.gather(None)  # The watch lasts until the slowest rank is through.
            finally:
                done.set()
                if self.ranks.rank == 0:
                    watcher.join()
                reached = so_far()

        on_progress("setting up", reached)
        warm_up(instance, job, self.ranks)
        try:
            return measure(instance, job, watched, reference, self.ranks)
        except _TimedOut:
            with suppress(_TimedOut):  # The watcher may have set it again while the ranks were leaving.
                self.ranks.gather(None)
            return reached

    def fellow_failures(self) -> set[int]:
        """Tell the others that this rank has failed, and return all the ranks that say so shortly."""
        others = [rank for rank in range(self.ranks.count) if rank != self.ranks.rank]
        sends = [self._alarms.isend(self.ranks.rank, rank) for rank in others]
        failed, deadline = {self.ranks.rank}, time.monotonic() + _FAILURE_GRACE
        while len(failed) < self.ranks.count and time.monotonic() < deadline:
            if self._alarms.iprobe():
                failed.add(self._alarms.recv())
            else:
                time.sleep(0.01)
        if len(failed) == self.ranks.count:
            MPI.Request.waitall(sends)
        return failed

    def abort(self, exit_code: int, wait: bool = False) -> None:
        """End all ranks. With `wait`, leave another rank the time to do it after its message."""
        time.sleep(2 * _FAILURE_GRACE if wait else 0.2)  # The launcher drops output that is still under way.
        MPI.COMM_WORLD.Abort(exit_code)
