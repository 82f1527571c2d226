"""What all factorisations of aA + eE have in common, and LAPACK's two: the dense one and that of a band."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpttrf, dpttrs

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.errors import NotEnoughMemory
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.factorisation.fill import Fill, graph_of, nested_dissection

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
        self._A, self._E, self._fill, self._purpose = A, E, fill, purpose
        self._most_threads, self._threads = threads, threads if fill.repays_threads else 1
        self.notes: list[str] = []
        self._prepare()

    def _prepare(self) -> None:
        """Bring A and E into the library's form."""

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


class Banded(Factoriser):
    """Factorises a band of `fill.diagonals` diagonals in a triangle. It needs no ordering and no analysis."""

    name = "LAPACK"

    def _prepare(self) -> None:
        self._bands = [_lower_band(matrix, self._fill.diagonals) for matrix in (self._A, self._E)]

    def _factorise(self, a: float, e: float, keep: bool) -> Solve:
        band = a * self._bands[0] + e * self._bands[1]
        is_tridiagonal = len(band) == 2  # LAPACK's routines for that case are four times as fast.
        *factor, failed = dpttrf(band[0], band[1, :-1]) if is_tridiagonal else dpbtrf(band, lower=1)
        if failed:
            raise NotPositiveDefinite
        if is_tridiagonal:
            return lambda rows: dpttrs(*factor, rows.T)[0].T
        return lambda rows: dpbtrs(*factor, rows.T, lower=1)[0].T


def _lower_band(matrix: Matrix, diagonals: int) -> Floats:
    return np.array([np.pad(matrix.diagonal(-offset), (0, offset)) for offset in range(diagonals)])
