"""ADI on MKL's threaded Cholesky factorisation, PARDISO.

pypardiso installs and finds MKL. Its own calls would analyse each matrix anew, and compare it at each solve.
"""

import ctypes
from contextlib import AbstractContextManager

import numpy as np
import pypardiso
from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import NotEnoughMemory
from lyapbench.operators.factorisation.factoriser import NotPositiveDefinite, Solve
from lyapbench.solvers.peers.direct_adi import direct_adi, stored_pencil
from lyapbench.solvers.request import Answer, Request

_STEPS_PER_FACTORISATION = 18  # take as long as one: 12 on plane meshes, and 40 in 3D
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


def solve(request: Request) -> Answer:
    with Pardiso(*stored_pencil(request.equation), request.equation.threads) as pardiso:
        return direct_adi(request, pardiso.factorise, _STEPS_PER_FACTORISATION)


class Pardiso(AbstractContextManager["Pardiso"]):
    """One analysis serves every aA + eE. Its memory is MKL's, and is given back at the end of the block."""

    def __init__(self, A: Matrix, E: Matrix, threads: int) -> None:
        self._threads = threads
        # One complex matrix lines up the entries of both on their joint pattern.
        both = sparse.csr_array(sparse.triu(A + 1j * E))
        both.sort_indices()
        self._entries, self._values = both.data, both.data.real.copy()
        self._pattern = both.indptr.astype(np.int32), both.indices.astype(np.int32)
        self._handle, self._settings = np.zeros(64, dtype=np.intp), np.zeros(64, dtype=np.int32)
        self._settings[list(_SETTINGS)] = list(_SETTINGS.values())

    def __enter__(self) -> "Pardiso":
        self._call(_ANALYSE)
        return self

    def __exit__(self, *exception: object) -> None:
        self._call(_RELEASE)
        _MKL.MKL_Free_Buffers()

    def factorise(self, a: float, e: float) -> Solve:
        """The factor is valid until the next call."""
        self._values[:] = a * self._entries.real + e * self._entries.imag
        self._call(_FACTORISE)
        return lambda rows: self._call(_SOLVE, np.ascontiguousarray(rows))

    def _call(self, phase: int, loads: Floats = _NO_LOADS) -> Floats:
        def integer(value: int) -> np.ndarray:
            return np.array([value], dtype=np.int32)

        solutions, error = np.empty_like(loads), integer(0)
        one, unused, size = integer(1), integer(0), integer(len(self._pattern[0]) - 1)
        arguments = (
            *(self._handle, one, one, integer(_POSITIVE_DEFINITE), integer(phase)),  # one factor, the first
            *(size, self._values, *self._pattern, unused),  # no order is given
            *(integer(len(loads)), self._settings, unused, loads, solutions, error),  # nor a log wanted
        )
        # On other threads than its analysis had, the two-level factorisation is wrong without a word.
        threads_before = _MKL.MKL_Set_Num_Threads_Local(self._threads)
        _MKL["pardiso"](*(ctypes.c_void_p(argument.ctypes.data) for argument in arguments))
        _MKL.MKL_Set_Num_Threads_Local(threads_before)
        if error[0] == _BAD_PIVOT:
            raise NotPositiveDefinite
        if error[0] in _NO_MEMORY:
            raise NotEnoughMemory("PARDISO's factor does not fit in memory. The solver adi needs none.")
        if error[0]:
            raise RuntimeError(f"PARDISO failed with error {error[0]} in phase {phase}")
        return solutions
