import numpy as np
import pytest

from lyapbench.operators.workspaces.plain import Workspace
from lyapbench.operators.workspaces.tuned import TunedWorkspace
from lyapbench.solvers.lanczos.process.projection import Projection

pytestmark = pytest.mark.parametrize("workspace", [Workspace, TunedWorkspace])
SHIFTS = np.geomspace(4, 0.01, 6)


def projection(size, cut=None):
    couplings = np.ones(size)
    if cut:
        couplings[cut - 1] = 0
    return Projection().extended(np.array([2.1 + np.sin(np.arange(size)) ** 2, couplings]))


def assert_orthonormal_and_spanning(basis, small, starts):
    np.testing.assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-14)
    matrix = small.times(np.eye(len(small)))
    for shift in SHIFTS:
        solved = np.linalg.solve(matrix + shift * np.eye(len(small)), np.transpose(starts))
        np.testing.assert_allclose(basis @ (basis.T @ solved), solved, atol=1e-13)


def test_the_basis_spans_every_shifted_solve(workspace):
    small = projection(50)
    basis = workspace.rational_basis(small.diagonal, small.couplings, [small.start, small.last], SHIFTS)
    assert basis.shape == (50, 12)
    assert_orthonormal_and_spanning(basis, small, [small.start, small.last])


@pytest.mark.parametrize(
    ("size", "cut", "same"), [(1, None, False), (7, None, False), (50, 2, False), (50, None, True)]
)
def test_it_survives_rank_loss(workspace, size, cut, same):
    small = projection(size, cut)
    starts = [small.start, small.start if same else small.last]
    assert_orthonormal_and_spanning(
        workspace.rational_basis(small.diagonal, small.couplings, starts, SHIFTS), small, starts
    )
