"""Factorisations of aA + eE: dense Cholesky, CHOLMOD where cvxopt is installed, and else SuperLU."""

import importlib.util
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.sparse.linalg import splu

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.errors import NotEnoughMemory
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.factorisation.cholesky import graph_of, nested_dissection
from lyapbench.operators.factorisation.fill import Fill

Solve = Callable[[Floats], Floats]  # for each row of an array

_THREADS_FROM_FLOPS = 2e9


class NotPositiveDefinite(ArithmeticError):
    pass


class Factoriser:
    """What all aA + eE share, such as the order of the unknowns."""

    name = "a dense Cholesky factorisation"

    def __init__(self, A: Matrix, E: Matrix, fill: Fill, threads: int) -> None:
        self._A, self._E = A, E
        self._threads = threads if fill.flops > _THREADS_FROM_FLOPS else 1

    @cached_property
    def _order(self) -> Indices:
        return nested_dissection(graph_of(abs(self._A) + abs(self._E)))

    def factorise(self, a: float, e: float, keep: bool = False) -> Solve:
        """Unless it is kept, the factor is valid until the next call."""
        try:
            with blas_threads(self._threads):
                return self._factorise(a, e, keep)
        except MemoryError as error:
            raise NotEnoughMemory(
                f"{self.name} ran out of memory. Iterate instead: inner is then cg or multigrid."
            ) from error

    def _factorise(self, a: float, e: float, keep: bool) -> Solve:
        try:
            factor = cho_factor(a * self._A + e * self._E.toarray(), overwrite_a=True, check_finite=False)
        except LinAlgError as error:
            raise NotPositiveDefinite from error
        return lambda rows: cho_solve(factor, rows.T, check_finite=False).T


class SuperLU(Factoriser):
    name = "SuperLU"

    def _factorise(self, a: float, e: float, keep: bool) -> Solve:
        order = self._order
        matrix = sparse.csc_matrix(sparse.csr_array(a * self._A + e * self._E)[order][:, order])
        try:
            factors = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise (NotPositiveDefinite if "singular" in str(error) else MemoryError) from error
        except SystemError as error:  # its count of bytes overflowed
            raise MemoryError from error
        # Without pivoting, U's diagonal has the signs of the eigenvalues.
        if np.any(factors.perm_r != factors.perm_c) or factors.U.diagonal().min() <= 0:
            raise NotPositiveDefinite
        places = np.argsort(order)
        return lambda rows: factors.solve(rows[:, order].T).T[:, places]


@cache
def has_cholmod() -> bool:
    return importlib.util.find_spec("cvxopt") is not None


def factoriser(A: Matrix, E: Matrix | None, fill: Fill, threads: int) -> Factoriser:
    E = sparse.eye_array(A.shape[0], format="csr") if E is None else E
    if not sparse.issparse(A):
        return Factoriser(A, E, fill, threads)
    if not has_cholmod():
        return SuperLU(A, E, fill, threads)
    from lyapbench.operators.factorisation.cholmod import Cholmod

    return Cholmod(A, E, fill, threads)
