"""Chooses the library that factorises: LAPACK for a dense matrix or a band, or else the fastest at hand."""

import importlib.util
from functools import cache

from scipy import sparse

from lyapbench.arrays import Matrix
from lyapbench.operators.factorisation.factoriser import SHIFTED, Banded, Factoriser, Purpose
from lyapbench.operators.factorisation.fill import Fill
from lyapbench.operators.factorisation.openmp import kept_affinity
from lyapbench.operators.factorisation.superlu import SuperLU

_failures: dict[str, str] = {}  # This says, for each installed library that failed to load, why it did.


@cache
def is_installed(package: str) -> bool:
    """Say whether `package` is installed, without importing it."""
    return importlib.util.find_spec(package) is not None


def _installed_libraries(fill: Fill) -> list[str]:
    """Return the installed libraries that suit a factor of this size, the fastest first."""
    # A factor that is too small for threads is finished before MKL would have loaded.
    pardiso = ["PARDISO"] if fill.repays_threads and is_installed("pypardiso") else []
    return [*pardiso, *(["CHOLMOD"] if is_installed("cvxopt") else []), "SuperLU"]


def sparse_library(fill: Fill) -> str:
    """Return the name of the library that is expected to make a factor of this size, without loading it."""
    return next(library for library in _installed_libraries(fill) if library not in _failures)


def sparse_factoriser(fill: Fill) -> type[Factoriser]:
    """Load the library for a factor of this size. One that cannot be loaded gives way to the next."""
    library = sparse_library(fill)
    try:
        with kept_affinity():
            if library == "PARDISO":
                from lyapbench.operators.factorisation.pardiso import Pardiso

                return Pardiso
            if library == "CHOLMOD":
                from lyapbench.operators.factorisation.cholmod import Cholmod

                return Cholmod
    except (ImportError, OSError, AttributeError) as error:  # ctypes raises the last for a missing function.
        _failures[library] = str(error)
        return sparse_factoriser(fill)
    return SuperLU


def factoriser(
    A: Matrix, E: Matrix | None, fill: Fill, threads: int, purpose: Purpose = SHIFTED
) -> Factoriser:
    """Return a `Factoriser` of aA + eE, where None stands for E = I. Its notes name libraries that failed.

    `fill` is the expected size of a factor, and `purpose` words the message if memory runs out.
    """
    E = sparse.eye_array(A.shape[0], format="csr") if E is None else E
    if not sparse.issparse(A):
        return Factoriser(A, E, fill, threads, purpose)
    if fill.diagonals:
        return Banded(A, E, fill, threads, purpose)
    chosen = sparse_factoriser(fill)(A, E, fill, threads, purpose)
    libraries = _installed_libraries(fill)
    chosen.notes = [
        f"{library} is installed but cannot be loaded, so {chosen.name} took its place: {_failures[library]}"
        for library in libraries[: libraries.index(chosen.name)]
    ]
    return chosen
