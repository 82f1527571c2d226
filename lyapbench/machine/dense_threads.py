"""Lets LAPACK use several threads on the projected matrices that are large enough to gain from them."""

from contextlib import AbstractContextManager, nullcontext

from lyapbench.machine.threads import blas_threads

_LEAST_ORDER = 400  # Below it, BLAS's threads cost more by spinning afterwards than they save.


def dense_threads(order: int, threads: int) -> AbstractContextManager[None]:
    """A context for factorising a dense matrix of this order, in a solve that may use `threads`."""
    return blas_threads(threads) if order >= _LEAST_ORDER else nullcontext()
