"""The second pass repeats the first bit for bit, and says so where the caller's function does not."""

import numpy as np
import pytest
from scipy import sparse
from spectra import dense_residual, laplacian

from lyapbench import ConvergenceWarning, InputError, solve_lyapunov
from lyapbench.io.model.reader import read_model
from lyapbench.operators.build import product_operator
from lyapbench.solvers.lanczos.process.basis import Basis
from lyapbench.solvers.lanczos.process.recurrence import Lanczos, replay

GRADED = sparse.diags_array(np.geomspace(1, 1e5, 400), format="csr")


def unsteady(matrix, error):
    rng = np.random.default_rng(0)
    return lambda x: matrix @ x * (1 + error * rng.standard_normal(len(x)))


@pytest.mark.parametrize("backend", ["tuned", "plain"])
@pytest.mark.parametrize("steps", [100, 101])
def test_reorthogonalised_steps_repeat_exactly(backend, steps):
    operator = product_operator(GRADED, backend, 1)
    workspace = operator.workspace(32)
    process, basis = Lanczos(operator, workspace, np.ones(400), 1e-6, 30), Basis(workspace)
    process.advance(30, basis)
    basis.clear()
    process.advance(steps)
    first_pass = process.tridiagonal
    replay(process, np.ones((process.steps, 1)))
    assert np.array_equal(process.tridiagonal, first_pass)


def test_the_plain_back_end_on_thermal(data):
    model = read_model(data / "paper" / "mor_4813_10.mat")
    solution = solve_lyapunov(
        -model.A, model.B[:, 0], E=model.E, tol=1e-3, method="two-pass", backend="plain"
    )
    assert 2e-4 < solution.residual < 1e-3


def test_passes_that_part_are_refused():
    with pytest.raises(InputError, match="second pass did not repeat the first: from step 1 on"):
        solve_lyapunov(unsteady(GRADED, 1e-14), np.ones(400), method="two-pass", spectrum=(1, 1e5))


def test_passes_that_differ_a_little_are_noted_only_where_it_matters():
    A, c = laplacian(30), np.random.default_rng(1).standard_normal(900)
    options = {"method": "two-pass", "spectrum": (0.02, 8)}
    solution = solve_lyapunov(unsteady(A, 1e-15), c, **options)
    assert not solution.notes
    assert dense_residual(A, solution.Z, c) <= 1e-6
    with pytest.warns(ConvergenceWarning, match="second pass did not repeat the first"):
        solve_lyapunov(unsteady(A, 1e-11), c, tol=1e-12, **options)
