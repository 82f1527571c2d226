"""Run under mpiexec: each rank has some rows of the model, and the last of three has none."""

import numpy as np
import pytest
from exact_models import Dense, points, response, rod
from mpi4py import MPI
from scipy import sparse

from lyapbench import InputError, reduce_model

comm, N = MPI.COMM_WORLD, 41
rows = [slice(0, 25), slice(25, N), slice(N, N)][comm.rank]
A, E = rod(N).tolil(), sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(N, N)).tolil()
A[0, :2], E[0, :2] = [-1, 0], [0, 0]  # held, and of the other sign
A, E, B, C = sparse.csr_array(-A), sparse.csr_array(E), points(N, 8, 30), points(N, 0, 15, 40).T
dense = Dense(-A[1:, 1:], B[1:], C[:, 1:], E[1:, 1:])
options = {"order": 3, "backend": "plain", "comm": comm}

small = reduce_model(A[rows], B[rows], C[:, rows], E=E[rows], match_dc=True, basis=True, **options)
assert small.converged and dense.error(small) <= small.error_bound
assert small.hankel_singular_values[:3] == pytest.approx(dense.hankel_singular_values()[:3], rel=1e-3)
assert response(small, 0)[0] == pytest.approx(dense.responses[0], abs=1e-10)
assert len({model.A.tobytes() + model.D.tobytes() for model in comm.allgather(small)}) == 1
assert C @ np.vstack(comm.allgather(small.basis)) == pytest.approx(small.C, abs=1e-10)


def product(x):
    return -rod(N, 0.1)[rows] @ np.concatenate(comm.allgather(x))


small = reduce_model(product, B[rows, 0], method="adaptive", **options)
assert small.converged and Dense(rod(N, 0.1), B[:, :1], B[:, :1].T).error(small) <= small.error_bound

with pytest.raises(InputError, match="C has shape"):
    reduce_model(A[rows], B[rows], C[: 2 + comm.rank % 2, rows], E=E[rows], **options)
with pytest.raises(InputError, match="insulated"):
    reduce_model(rod(N, ground=0)[rows], B[rows], **options)
print("passed")
