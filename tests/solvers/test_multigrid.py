"""The cycle in single precision takes the steps of the plain one in double, in any units."""

import numpy as np
import pytest
from scipy import sparse
from spectra import line, mass_matrix

from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.operators.conjugate_gradients import ConjugateGradients
from lyapbench.shifted.multigrid import Multigrid

SIDE = 40


def plate(ground=1.0, contrast=1.0):
    """A plate whose right half conducts `contrast` times as well, grounded at a corner of its left half."""
    ones = np.ones(SIDE - 1)
    step = sparse.diags_array([-ones, ones], offsets=[0, 1], shape=(SIDE - 1, SIDE))
    same = sparse.eye_array(SIDE)
    edges = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)])
    is_right = abs(edges) @ (np.arange(SIDE**2) % SIDE >= SIDE // 2) > 1
    A = edges.T @ sparse.diags_array(np.where(is_right, contrast, 1.0)) @ edges
    return sparse.csr_array(A + sparse.diags_array(ground * (np.arange(SIDE**2) == 0)))


def solved(A, E, shift, loads, backend):
    """The steps that lower the residual by 1e-8, the solutions, and the precision of the cycle."""
    form = PencilForm(Equation(A, loads, E, backend=backend, is_model=True))
    pencil, grids, columns = form.pencil, Multigrid(form), loads.shape[1]
    load, x = pencil.pack(pencil.from_given(loads.T), pencil.block(columns)), pencil.block(columns)
    iteration, matrix = ConjugateGradients(pencil, np.ones(pencil.length), columns), pencil.shifted(shift)
    iteration.start(matrix, grids.shift_to(shift, matrix), load, x, from_x=False)
    steps, measure = iteration.run(1e16 / np.sum(loads**2, axis=0), 200)
    assert measure <= 1
    return steps, pencil.to_given(x.T)[:columns].T, grids.precision


def assert_as_in_double(A, E, shift, loads, precision, agreement=1e-6):
    steps, x, used = solved(A, E, shift, loads, "tuned")
    plain_steps, plain_x, _ = solved(A, E, shift, loads, "plain")
    assert used is precision and steps <= plain_steps + 2
    assert np.all(np.abs(x - plain_x).max(axis=0) <= agreement * np.abs(plain_x).max(axis=0))


def random_loads(columns, rows=SIDE**2):
    return np.random.default_rng(0).standard_normal((rows, columns))


@pytest.mark.parametrize("columns", [1, 3, 8])
@pytest.mark.parametrize("unit", [1e-60, 1.0, 1e60])
def test_no_units_overflow(unit, columns):
    loads = random_loads(columns) * np.geomspace(1e-45, 1e45, columns)
    assert_as_in_double(unit * plate(), mass_matrix(SIDE), 1e-3 * unit, loads, np.float32)


@pytest.mark.parametrize("condition", [1e6, 1e8, 1e10, 1e12, 1e14])
@pytest.mark.parametrize("cause", ["ground", "contrast"])
def test_any_condition_number(cause, condition):
    A = plate(ground=8 * SIDE**2 / condition) if cause == "ground" else plate(contrast=condition / 4e4)
    precision = np.float32 if condition < 1e11 else np.float64
    assert_as_in_double(A, None, 0.0, random_loads(4), precision, 1e-6 + 1e-15 * condition)


def test_a_long_rod():
    assert_as_in_double(line(200_000), None, 0.0, random_loads(1, 200_000), np.float32, 1e-4)


@pytest.mark.parametrize("shift", [1e-10, 1e-4, 1e2, 1e10, 1e40])
@pytest.mark.parametrize("ground", [0.0, 1.0])
def test_singular_matrices_and_any_shift(ground, shift):
    masses, point = 1.0 * (np.arange(SIDE**2) % 3 > 0), np.eye(SIDE**2, 1, -69)
    assert_as_in_double(plate(ground), masses, shift, point, np.float32 if ground else np.float64, 1e-4)
