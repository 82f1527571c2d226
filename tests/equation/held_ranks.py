"""Run by test_held.py under mpiexec: blocks of rows are checked as the whole matrices are."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse
from test_held import CASES, HELD, LOAD, MASSES, STIFFNESS, dense_gramian, model, solve

from lyapbench import InputError
from lyapbench.equation.checks import checked
from lyapbench.machine.mpi import Communicator
from lyapbench.machine.ranks import ALONE

comm = MPI.COMM_WORLD
ranks = Communicator(comm)
# The first rank has held unknowns only.
ROWS = slice(*[0, 5, 20, 36][comm.rank : comm.rank + 2])


def blocks(A, E, B):
    return sparse.csr_array(A[ROWS]), None if E is None else sparse.csr_array(E[ROWS]), B[ROWS]


def assert_same_refusal(A, E, B):
    with pytest.raises(InputError) as alone:
        checked(sparse.csr_array(A), E, B, ALONE)
    with pytest.raises(InputError) as together:
        checked(*blocks(A, E, B), ranks)
    assert str(together.value) == str(alone.value)


noise = 1e-13 * np.random.default_rng(0).standard_normal(STIFFNESS.shape)
for kind, mass in CASES:
    A, E = model(kind, mass)
    A = A * (1 + noise)
    whole, part = checked(A, E, LOAD, ALONE), checked(*blocks(A, E, LOAD), ranks)
    assert part.notes == whole.notes
    np.testing.assert_array_equal(part.free, np.flatnonzero(~HELD[ROWS]))
    np.testing.assert_array_equal(np.vstack(comm.allgather(part.A.toarray())), whole.A)
assert_same_refusal(*model("rows"), LOAD + np.eye(36, 2, k=-34))
assert_same_refusal(np.tril(STIFFNESS), None, LOAD)
assert_same_refusal(STIFFNESS + np.eye(36, k=14) + np.diag(1e30 * HELD), None, LOAD)

A, E = model("rows-and-zero-mass-rows", "lumped")
Z = np.vstack(comm.allgather(solve(A[ROWS], E.diagonal()[ROWS], LOAD[ROWS], comm=comm).Z))
np.testing.assert_allclose(Z @ Z.T, dense_gramian(STIFFNESS, MASSES["lumped"], LOAD, HELD), atol=1e-8)
print("passed")
