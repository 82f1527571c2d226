"""The processes that share a solve. `Ranks` is the single process; `lyapbench.machine.mpi` has several."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

import numpy as np

from lyapbench.arrays import Floats

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


class Ranks:
    """The ranks of a solve. Every method is collective, and gives every rank the same bits."""

    rank = 0
    count = 1
    on_this_machine = 1

    def sum(self, values: Floats) -> Floats:
        """Return the sum of all ranks' `values`, entry by entry."""
        return values

    def gather(self, value: _Value) -> list[_Value]:
        """Return every rank's value, in the order of the ranks."""
        return [value]

    def reduce(self, value: _Value, merge: Callable[[_Value, _Value], _Value]) -> _Value:
        """Return all ranks' values merged into one, two at a time, by `merge`."""
        return value

    def from_root(self, compute: Callable[[], _Value]) -> _Value:
        """Call `compute` on the first rank alone; all get its result or its exception."""
        return compute()

    def swap(self, values: list[_Value]) -> list[_Value]:
        """Send values[i] to rank i, and return what each rank sent here."""
        return values

    def exchange(self, messages: list[tuple[int, Floats, Floats]]) -> None:
        """For each (rank, sent, received), trade arrays with that neighbour. One process has none."""

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all ranks an exception that one meets in this block, which must not communicate."""
        yield

    def fail_later(self, error: Exception) -> None:
        """Raise `error` on all ranks at the next sum or gather."""
        raise error

    def total(self, value: float) -> float:
        """Return the sum of all ranks' `value`."""
        return float(self.sum(np.array([value], dtype=float))[0])

    def block(self, length: int) -> range:
        """Return this rank's share of range(length)."""
        return range(length * self.rank // self.count, length * (self.rank + 1) // self.count)


ALONE = Ranks()
_current: ContextVar[Ranks] = ContextVar("ranks", default=ALONE)


@contextmanager
def collective_over(ranks: Ranks) -> Iterator[None]:
    """Within this block, `collective` calls are shared by `ranks`."""
    token = _current.set(ranks)
    try:
        yield
    finally:
        _current.reset(token)


def collective(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Wrap a pure function of small matrices, so that the first rank computes it for all.

    BLAS rounds differently on unlike processors, and one differing pivot would corrupt the basis.
    """

    @functools.wraps(function)
    def shared(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
        def compute() -> _Value:
            with collective_over(ALONE):
                return function(*args, **kwargs)

        ranks = _current.get()
        return function(*args, **kwargs) if ranks.count == 1 else ranks.from_root(compute)

    return shared
