"""Which library factorises: LAPACK for a dense matrix, else the fastest that is installed."""

import importlib.util
from contextlib import suppress
from functools import cache

from scipy import sparse

from lyapbench.arrays import Matrix
from lyapbench.operators.factorisation.factoriser import SHIFTED, Factoriser, Purpose
from lyapbench.operators.factorisation.fill import Fill
from lyapbench.operators.factorisation.superlu import SuperLU


@cache
def is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def sparse_library(fill: Fill) -> str:
    if fill.repays_threads and is_installed("pypardiso"):  # a smaller factor is made before MKL has loaded
        return "PARDISO"
    return "CHOLMOD" if is_installed("cvxopt") else "SuperLU"


def sparse_factoriser(fill: Fill) -> type[Factoriser]:
    with suppress(ImportError):  # pypardiso may not find its MKL
        if (library := sparse_library(fill)) == "PARDISO":
            from lyapbench.operators.factorisation.pardiso import Pardiso

            return Pardiso
        if library == "CHOLMOD":
            from lyapbench.operators.factorisation.cholmod import Cholmod

            return Cholmod
    return SuperLU


def factoriser(
    A: Matrix, E: Matrix | None, fill: Fill, threads: int, purpose: Purpose = SHIFTED
) -> Factoriser:
    E = sparse.eye_array(A.shape[0], format="csr") if E is None else E
    return (sparse_factoriser(fill) if sparse.issparse(A) else Factoriser)(A, E, fill, threads, purpose)
