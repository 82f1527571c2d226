"""Which library factorises: LAPACK for a dense matrix, CHOLMOD where cvxopt is installed, else SuperLU."""

import importlib.util
from functools import cache

from scipy import sparse

from lyapbench.arrays import Matrix
from lyapbench.operators.factorisation.factoriser import SHIFTED, Factoriser, Purpose
from lyapbench.operators.factorisation.fill import Fill
from lyapbench.operators.factorisation.superlu import SuperLU


@cache
def has_cholmod() -> bool:
    return importlib.util.find_spec("cvxopt") is not None


def factoriser(
    A: Matrix, E: Matrix | None, fill: Fill, threads: int, purpose: Purpose = SHIFTED
) -> Factoriser:
    E = sparse.eye_array(A.shape[0], format="csr") if E is None else E
    if not sparse.issparse(A):
        return Factoriser(A, E, fill, threads, purpose)
    if not has_cholmod():
        return SuperLU(A, E, fill, threads, purpose)
    from lyapbench.operators.factorisation.cholmod import Cholmod

    return Cholmod(A, E, fill, threads, purpose)
