"""MKL's threaded Cholesky factorisation, PARDISO.

pypardiso installs and finds MKL. Its own calls would analyse each matrix anew and compare it at each solve,
so this module calls MKL directly.
"""

import ctypes
import importlib
import os
import weakref
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Indices
from lyapbench.operators.factorisation.factoriser import Factoriser, NotPositiveDefinite, Solve
from lyapbench.operators.factorisation.openmp import (
    fixed_teams,
    granted_threads,
    kept_affinity,
    runtimes_of_mkl,
)

# MKL ends the process if it cannot find TBB, and under TBB it takes no limit on its threads.
if os.environ.get("MKL_THREADING_LAYER", "").upper() == "TBB":
    raise ImportError("MKL_THREADING_LAYER is TBB, and lyapbench runs PARDISO on OpenMP only")
_MKL = importlib.import_module("pypardiso").ps.libmkl
# MKL_INTERFACE_LAYER sets the width of MKL's integers. Those of 32 bits save a sixth of the memory.
_IS_WIDE = "ILP64" in os.environ.get("MKL_INTERFACE_LAYER", "").upper()
_PARDISO = _MKL["pardiso_64" if _IS_WIDE else "pardiso"]
_INTEGER: Any = np.int64 if _IS_WIDE else np.int32
_MKL.MKL_Get_Max_Threads()  # This makes MKL load its OpenMP library, so that the next line finds it.
_OPENMP = runtimes_of_mkl()

# These are PARDISO's codes for the kind of matrix, for its phases and for its errors.
_POSITIVE_DEFINITE = 2
_ANALYSE, _FACTORISE, _SOLVE, _RELEASE = 11, 22, 33, -1
_NO_MEMORY, _BAD_PIVOT = (-2, -8, -9), -4  # The code −8 is an overflow of its 32-bit counts.
_NO_LOADS = np.zeros((1, 1))
# These are entries of `iparm`, counted from 0. The rest stay 0, which also turns iterative refinement off.
_SETTINGS = {
    0: 1,  # Do not use the defaults.
    1: 3,  # Order by nested dissection, on all threads.
    23: 1,  # Use the two-level factorisation, which is faster by a tenth.
    34: 1,  # Indices start at 0.
}


class Pardiso(Factoriser):
    """Factorises with PARDISO. All factors that are not kept share one symbolic analysis."""

    name = "PARDISO"

    def _prepare(self) -> None:
        # One complex matrix lines up the entries of A and E on their joint pattern.
        both = sparse.csr_array(sparse.triu(self._A + 1j * self._E))
        both.sort_indices()
        pattern = both.indptr.astype(_INTEGER), both.indices.astype(_INTEGER)
        # PARDISO waits for ever if OpenMP gives it fewer threads than it was told to use.
        self._analysed = partial(_Factor, pattern, granted_threads(_OPENMP, self._most_threads))
        self._entries = both.data
        self._spare: _Factor | None = None

    def _factorise(self, a: float, e: float, keep: bool) -> Solve:
        values = a * self._entries.real + e * self._entries.imag
        factor = self._spare or self._analysed(values)
        self._spare = None if keep else factor
        factor.values[:] = values
        factor.call(_FACTORISE)
        return lambda rows: factor.call(_SOLVE, np.ascontiguousarray(rows))


class _Factor:
    """An analysed matrix. MKL holds its factor, and frees it when this object is collected."""

    def __init__(self, pattern: tuple[Indices, Indices], threads: int, values: Floats) -> None:
        handle, settings = np.zeros(64, dtype=np.intp), np.zeros(64, dtype=_INTEGER)
        settings[list(_SETTINGS)] = list(_SETTINGS.values())
        self.values, self.call = values, partial(_call, handle, settings, pattern, values, threads)
        weakref.finalize(self, self.call, _RELEASE)
        self.call(_ANALYSE)


def _call(
    handle: Indices,
    settings: Indices,
    pattern: tuple[Indices, Indices],
    values: Floats,
    threads: int,
    phase: int,
    loads: Floats = _NO_LOADS,
) -> Floats:
    """Run one phase of PARDISO. In the phase that solves, return a solution for each row of `loads`."""

    def integer(value: int) -> Indices:
        return np.array([value], dtype=_INTEGER)

    solutions, error = np.empty_like(loads), integer(0)
    one, unused, size = integer(1), integer(0), integer(len(pattern[0]) - 1)
    arguments = (
        *(handle, one, one, integer(_POSITIVE_DEFINITE), integer(phase)),  # The handle holds one factor.
        *(size, values, *pattern, unused),  # PARDISO finds the order of the unknowns itself.
        *(integer(len(loads)), settings, unused, loads, solutions, error),  # It prints no log.
    )
    # The two-level factorisation is silently wrong unless it has as many threads as its analysis had.
    with kept_affinity(), fixed_teams(_OPENMP):
        threads_before = _MKL.MKL_Set_Num_Threads_Local(threads)
        _PARDISO(*(ctypes.c_void_p(argument.ctypes.data) for argument in arguments))
        _MKL.MKL_Set_Num_Threads_Local(threads_before)
    if phase == _RELEASE:
        _MKL.MKL_Free_Buffers()
    if error[0] == _BAD_PIVOT:
        raise NotPositiveDefinite
    if error[0] in _NO_MEMORY:
        raise MemoryError
    if error[0]:
        raise RuntimeError(f"PARDISO failed with error {error[0]} in phase {phase}")
    return solutions
