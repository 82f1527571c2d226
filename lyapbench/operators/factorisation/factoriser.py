"""What all factorisations of aA + eE have in common. The simplest is the dense one."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from scipy.linalg import LinAlgError, cho_factor, cho_solve

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.errors import NotEnoughMemory
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.factorisation.fill import Fill
from lyapbench.operators.factorisation.ordering import graph_of, nested_dissection

Solve = Callable[[Floats], Floats]  # A Solve takes right-hand sides as rows, and returns solutions as rows.


class NotPositiveDefinite(ArithmeticError):
    """A factorisation has met a pivot that is not positive."""


class Purpose(NamedTuple):
    """Words a message: `matrix` names what is factorised, and `remedy` says how to do without its factor."""

    matrix: str
    remedy: str

    def out_of_memory(self) -> NotEnoughMemory:
        return NotEnoughMemory(f"memory ran out while factorising {self.matrix}. {self.remedy}")


SHIFTED = Purpose("A + pE", "Iterate instead: inner is then cg or multigrid.")


class Factoriser:
    """Factorises aA + eE for any a and e. This class does so densely, and its subclasses sparsely.

    `fill` is the expected size of a factor, which decides whether `threads` threads are worth using.
    """

    name = "a dense Cholesky factorisation"

    def __init__(self, A: Matrix, E: Matrix, fill: Fill, threads: int, purpose: Purpose = SHIFTED) -> None:
        self._A, self._E, self._purpose = A, E, purpose
        self._threads = threads if fill.repays_threads else 1
        self.notes: list[str] = []

    @cached_property
    def _order(self) -> Indices:
        return nested_dissection(graph_of(abs(self._A) + abs(self._E)))

    def factorise(self, a: float, e: float, keep: bool = False) -> Solve:
        """Return a function that solves with aA + eE. Without `keep`, the next call may invalidate it."""
        try:
            with blas_threads(self._threads):
                return self._factorise(a, e, keep)
        except MemoryError as error:
            raise self._purpose.out_of_memory() from error

    def _factorise(self, a: float, e: float, keep: bool) -> Solve:
        try:
            factor = cho_factor(a * self._A + e * self._E.toarray(), overwrite_a=True, check_finite=False)
        except LinAlgError as error:
            raise NotPositiveDefinite from error
        return lambda rows: cho_solve(factor, rows.T, check_finite=False).T
