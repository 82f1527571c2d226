"""The operations of `Ranks` for several processes, over an mpi4py communicator."""

import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from lyapbench.arrays import Floats
from lyapbench.machine.ranks import Ranks

_Value = TypeVar("_Value")
# A sum of up to this many doubles over all ranks is gathered. A longer one is reduced and then broadcast.
_GATHERED_SUMS = 4096
_PATIENCE = 15.0  # The other ranks have this many seconds to learn of a failure.
# An abort waits this many seconds, since the launcher drops output that is still under way.
_OUTPUT_DELAY = 0.2
_DUPLICATE = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())


class Communicator(Ranks):
    """The ranks of `comm`. A failure on one rank is raised on all, at the next sum or gather."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.count = _private(comm), comm.Get_rank(), comm.Get_size()
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.on_this_machine = machine.Get_size()
        machine.Free()
        self._failure: Exception | None = None
        self._watchdog: threading.Timer | None = None

    def sum(self, values: Floats) -> Floats:
        # MPI does not promise that Allreduce gives every rank the same bits. The last entry counts failures.
        mine = np.append(values, self._failure is not None)
        if mine.size * self.count <= _GATHERED_SUMS:
            everyone = np.empty((self.count, mine.size))
            self.comm.Allgather(mine, everyone)
            total = everyone.cumsum(axis=0)[-1]
        else:
            total = np.empty_like(mine)
            self.comm.Reduce(mine, total)
            self.comm.Bcast(total)
        if total[-1]:
            self.gather(None)
        return total[:-1].reshape(values.shape)

    def gather(self, value: _Value) -> list[_Value]:
        failure, self._failure = self._failure, None
        failures, values = zip(*self.comm.allgather((_portable(failure), value)), strict=True)
        if failure is not None and self._watchdog is not None:
            self._watchdog.cancel()
        for rank, raised in enumerate(failures):
            if raised is not None:
                raise failure if failure is not None and rank == self.rank else raised
        return list(values)

    def reduce(self, value: _Value, merge: Callable[[_Value, _Value], _Value]) -> _Value:
        self.gather(None)
        return self.comm.bcast(self.comm.reduce(value, op=merge))

    def from_root(self, compute: Callable[[], _Value]) -> _Value:
        value = failure = None
        if self.rank == 0:
            try:
                value = compute()
            except Exception as error:
                failure = error
        raised, shared = self.comm.bcast((_portable(failure), value))
        if raised is not None:
            raise failure or raised
        return shared

    def swap(self, values: list[_Value]) -> list[_Value]:
        return self.comm.alltoall(values)

    def exchange(self, messages: list[tuple[int, Floats, Floats]]) -> None:
        requests = [self.comm.Irecv(received, rank) for rank, _, received in messages]
        requests += [self.comm.Isend(sent, rank) for rank, sent, _ in messages]
        MPI.Request.Waitall(requests)

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.fail_later(error)
        self.gather(None)

    def fail_later(self, error: Exception) -> None:
        if self._failure is None:
            self._watchdog = threading.Timer(_PATIENCE, self._abort, [error])
            self._watchdog.daemon = True
            self._watchdog.start()
            self._failure = error

    def _abort(self, error: Exception) -> None:
        """End all ranks, because the others wait for this one in the caller's own communication."""
        print(f"Error on rank {self.rank}: {type(error).__name__}: {error}", file=sys.stderr, flush=True)
        time.sleep(_OUTPUT_DELAY)
        self.comm.Abort(1)


def _private(comm: Any) -> Any:
    """Return a duplicate that lives as long as `comm`, to keep the caller's messages from a solver's."""
    if comm.Get_attr(_DUPLICATE) is None:
        comm.Set_attr(_DUPLICATE, comm.Dup())
    return comm.Get_attr(_DUPLICATE)


def _portable(error: Exception | None) -> Exception | None:
    """Return the exception if it can be sent to another rank, and otherwise a RuntimeError with its text."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
