"""CHOLMOD's supernodal Cholesky factorisation, as cvxopt ships it."""

from functools import cache
from typing import Any

import cvxopt
import numpy as np
from cvxopt import cholmod
from scipy import sparse
from threadpoolctl import ThreadpoolController

from lyapbench.arrays import Floats, Indices
from lyapbench.operators.factorisation.factoriser import Factoriser, NotPositiveDefinite, Solve


class Cholmod(Factoriser):
    """Factorises with CHOLMOD. All factors that are not kept share one symbolic analysis.

    CHOLMOD would try METIS where its minimum degree order does badly, but cvxopt's build has none. So large
    3D meshes are given an order by nested dissection.
    """

    name = "CHOLMOD"

    def _prepare(self) -> None:
        # One complex matrix lines up the entries of both on their joint pattern.
        both = sparse.coo_array(sparse.csc_array(sparse.tril(self._A + 1j * self._E)))
        self._entries = both.data
        self._matrix = cvxopt.spmatrix(1.0, _indices(both.row), _indices(both.col), self._A.shape)
        self._spare: Any = None

    def _factorise(self, a: float, e: float, keep: bool) -> Solve:
        factor = self._spare
        if factor is None:
            order = {"p": _indices(self._order)} if self._fill.repays_dissection else {}
            factor = cholmod.symbolic(self._matrix, **order)
        self._spare = None if keep else factor
        self._matrix.V = cvxopt.matrix(a * self._entries.real + e * self._entries.imag)
        try:
            with _libraries().limit(limits=self._threads):
                cholmod.numeric(self._matrix, factor)
        except ArithmeticError as error:
            raise NotPositiveDefinite from error

        def solve(rows: Floats) -> Floats:
            solution = cvxopt.matrix(0.0, rows.shape[::-1])
            np.asarray(solution).T[:] = rows  # cvxopt refuses an array with an explicit byte order.
            with _libraries().limit(limits=self._threads):
                cholmod.solve(factor, solution)
            return np.asarray(solution).T

        return solve


@cache
def _libraries() -> Any:
    """Return a controller of thread counts that also knows the BLAS which cvxopt brings along."""
    return ThreadpoolController()


def _indices(values: Indices) -> cvxopt.matrix:
    return cvxopt.matrix(values.astype(np.int64))
