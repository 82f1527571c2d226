"""MKL's threaded Cholesky factorisation, PARDISO.

pypardiso installs and finds MKL. Its own calls would analyse each matrix anew, and compare it at each solve.
"""

import ctypes
import weakref
from functools import partial

import numpy as np
import pypardiso
from scipy import sparse

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.operators.factorisation.factoriser import (
    SHIFTED,
    Factoriser,
    NotPositiveDefinite,
    Purpose,
    Solve,
)
from lyapbench.operators.factorisation.fill import Fill

_MKL = pypardiso.ps.libmkl
_POSITIVE_DEFINITE = 2  # mtype
_ANALYSE, _FACTORISE, _SOLVE, _RELEASE = 11, 22, 33, -1  # phases
_NO_MEMORY, _BAD_PIVOT = (-2, -8, -9), -4  # error codes; −8 is an overflow of its 32-bit counts
_NO_LOADS = np.zeros((1, 1))
# iparm, counted from 0. The rest stay 0, which among other things means no steps of refinement.
_SETTINGS = {
    0: 1,  # no defaults
    1: 3,  # nested dissection on all threads
    23: 1,  # the two-level factorisation, which is faster by a tenth
    34: 1,  # indices start at 0
}


class Pardiso(Factoriser):
    """One analysis serves every factor that is not kept."""

    name = "PARDISO"

    def __init__(self, A: Matrix, E: Matrix, fill: Fill, threads: int, purpose: Purpose = SHIFTED) -> None:
        super().__init__(A, E, fill, threads, purpose)
        # One complex matrix lines up the entries of both on their joint pattern.
        both = sparse.csr_array(sparse.triu(A + 1j * E))
        both.sort_indices()
        pattern = both.indptr.astype(np.int32), both.indices.astype(np.int32)
        self._entries, self._analysed = both.data, partial(_Factor, pattern, threads)
        self._spare: _Factor | None = None

    def _factorise(self, a: float, e: float, keep: bool) -> Solve:
        values = a * self._entries.real + e * self._entries.imag
        factor = self._spare or self._analysed(values)
        self._spare = None if keep else factor
        factor.values[:] = values
        factor.call(_FACTORISE)
        return lambda rows: factor.call(_SOLVE, np.ascontiguousarray(rows))


class _Factor:
    """Its memory is MKL's, and is given back with this object."""

    def __init__(self, pattern: tuple[Indices, Indices], threads: int, values: Floats) -> None:
        handle, settings = np.zeros(64, dtype=np.intp), np.zeros(64, dtype=np.int32)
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
    def integer(value: int) -> Indices:
        return np.array([value], dtype=np.int32)

    solutions, error = np.empty_like(loads), integer(0)
    one, unused, size = integer(1), integer(0), integer(len(pattern[0]) - 1)
    arguments = (
        *(handle, one, one, integer(_POSITIVE_DEFINITE), integer(phase)),  # one factor, the first
        *(size, values, *pattern, unused),  # no order is given
        *(integer(len(loads)), settings, unused, loads, solutions, error),  # nor a log wanted
    )
    # On other threads than its analysis had, the two-level factorisation is wrong without a word.
    threads_before = _MKL.MKL_Set_Num_Threads_Local(threads)
    _MKL["pardiso"](*(ctypes.c_void_p(argument.ctypes.data) for argument in arguments))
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
