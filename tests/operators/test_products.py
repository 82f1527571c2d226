"""Every tuned operator against a dense matrix, and its fused steps against a textbook Lanczos process."""

import numpy as np
import pytest
from scipy import sparse
from spectra import dense, laplace_equation, laplace_matrix, laplacian, line, mass_matrix

from lyapbench.kernels import team
from lyapbench.operators.build import standard_operator
from lyapbench.operators.tuned import congruence
from lyapbench.problems.equations import grid_side
from lyapbench.solvers.lanczos.process.recurrence import Lanczos

pytestmark = pytest.mark.parametrize("threads", [1, 2, 5])


@pytest.fixture(autouse=True)
def threads_for_any_work(monkeypatch):
    monkeypatch.setattr(team, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr(congruence, "_CELL_WORK", 400)


def assert_same_lanczos(operator, matrix, c, start):
    """`start` is c in the operator's variables."""
    steps = min(4, len(c))
    previous, vector, beta, expected = 0.0, c / np.linalg.norm(c), 0.0, []
    for _ in range(steps):
        w = matrix @ vector - beta * previous
        alpha = w @ vector
        w -= alpha * vector
        beta = np.linalg.norm(w)
        expected.append((alpha, beta))
        previous, vector = vector, w / (beta or 1)
    found = Lanczos(operator, operator.workspace(2), start, 1e-12).advance(steps).T
    np.testing.assert_allclose(found, expected, atol=1e-10 * abs(matrix).max())


@pytest.mark.parametrize(("axes", "side"), [(2, 1), (2, 3), (2, 8), (2, 9), (2, 37), (3, 1), (3, 4), (3, 11)])
def test_the_stencil(threads, axes, side):
    operator, matrix = (
        laplace_equation(axes, side, "tuned", threads).standard_form().operator,
        laplace_matrix(axes, side),
    )
    x, out = np.random.default_rng(0).standard_normal((2, side**axes))
    operator.apply(x, out)
    np.testing.assert_allclose(out, matrix @ x, atol=1e-13 * matrix.max())
    assert_same_lanczos(operator, matrix, x, x)
    assert grid_side(axes, (side + 1) ** axes - 1) == grid_side(axes, side**axes) == side


def irregular(size):
    entries = sparse.random_array((size, size), density=min(1, 5 / size), rng=np.random.default_rng(size))
    return sparse.csr_array(entries + entries.T + 30 * sparse.eye_array(size))


@pytest.mark.parametrize(
    ("A", "E"),
    [
        (irregular(1), None),
        (irregular(13), None),
        (irregular(701), sparse.diags_array(np.linspace(1, 9, 701))),
        (laplacian(31), None),
        (line(203) + sparse.diags_array(np.arange(203.0)), None),
        (laplacian(23), mass_matrix(23)),
        (irregular(302), irregular(302) + line(302)),
        (line(3), line(3) + sparse.eye_array(3)),
        (laplacian(10), sparse.block_diag([mass_matrix(7), sparse.eye_array(2), mass_matrix(7)])),
    ],
)
@pytest.mark.parametrize("backend", ["tuned", "plain"])
def test_sparse_matrices_and_pencils(threads, A, E, backend):
    size = A.shape[0]
    operator = standard_operator(A, E, backend, threads)
    mass = np.eye(size) if E is None else dense(E)
    z = np.random.default_rng(1).standard_normal((size, 1))
    factor = operator.right_hand_side(mass @ z[:, 0])[None]
    image = np.empty_like(factor)
    operator.apply(factor[0], image[0])
    np.testing.assert_allclose(mass @ operator.to_caller(image), A @ z, atol=1e-11)

    lower = np.linalg.cholesky(mass)
    transformed = np.linalg.solve(lower, np.linalg.solve(lower, dense(A)).T)
    assert_same_lanczos(
        operator, transformed, np.linalg.solve(lower, z[:, 0]), operator.right_hand_side(z[:, 0])
    )


@pytest.mark.parametrize("rows", [1, 25, 3001])
@pytest.mark.parametrize("backend", ["tuned", "plain"])
def test_the_workspace(threads, rows, backend):
    rng = np.random.default_rng(2)
    workspace = standard_operator(sparse.eye_array(rows), None, backend, threads).workspace(5)
    workspace.reserve(11)
    slots, vectors, weights = workspace.take(11), rng.standard_normal((11, rows)), rng.standard_normal((9, 5))
    for slot in slots:
        workspace[slot][:] = vectors[slot]
    np.testing.assert_allclose(workspace.inner(slots[:7], slots[2:]), vectors[:7] @ vectors[2:].T, atol=1e-10)
    triangle = workspace.triangular_factor(list(vectors))
    np.testing.assert_allclose(triangle.T @ triangle, workspace.inner(slots, slots), atol=1e-10)
    workspace.combine(slots[:9], weights, slots[6:], accumulate=True)
    vectors[6:] += weights.T @ vectors[:9]
    workspace.combine(slots[2:], weights, slots[:5])
    vectors[:5] = weights.T @ vectors[2:]
    workspace.reserve(40)
    wide, many = workspace.take(40), rng.standard_normal((11, 40))
    workspace.combine(slots, many, wide)
    np.testing.assert_allclose([workspace[slot] for slot in wide], many.T @ vectors, atol=1e-12)
    np.testing.assert_allclose(workspace.extract(slots[1::2]), vectors[1::2], atol=1e-12)
