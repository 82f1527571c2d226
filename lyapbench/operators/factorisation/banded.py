"""LAPACK's Cholesky factorisation of a narrow band, such as a rod's. It needs no ordering and no analysis."""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpttrf, dpttrs

from lyapbench.arrays import Floats, Matrix
from lyapbench.operators.factorisation.factoriser import (
    SHIFTED,
    Factoriser,
    NotPositiveDefinite,
    Purpose,
    Solve,
)
from lyapbench.operators.factorisation.fill import Fill


class Banded(Factoriser):
    """Factorises matrices whose lower triangles have `fill.diagonals` diagonals."""

    name = "LAPACK"

    def __init__(self, A: Matrix, E: Matrix, fill: Fill, threads: int, purpose: Purpose = SHIFTED) -> None:
        super().__init__(A, E, fill, threads, purpose)
        self._bands = _lower_band(A, fill.diagonals), _lower_band(E, fill.diagonals)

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
