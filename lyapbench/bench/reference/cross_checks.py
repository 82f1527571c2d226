"""Two ways to X that owe nothing to a Lyapunov solver."""

import sys

import numpy as np
from scipy.linalg import eigh

from lyapbench import defaults
from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.shifted.systems import ShiftedSystems

_SOLVE_ACCURACY = 1e-12  # The trace is off by its square, times at most the condition number.
_DENSE_ROUNDING = 10 * EPSILON  # This is multiplied by the condition number.


def solved_trace(equation: Equation) -> float:
    """Return trace(EX) = ½ trace(BᵀA⁻¹B). Collective."""
    form = PencilForm(equation)
    pencil, systems = form.pencil, ShiftedSystems(form, defaults.INNER, None, sys.maxsize)
    load, x, image = (pencil.block(min(equation.columns, BLOCK)) for _ in range(3))
    trace = 0.0
    for batch in pencil.packed(form.loads, load):
        importance = np.full(batch.stop - batch.start, 1 / (_SOLVE_ACCURACY**2 * form.load_norm))
        systems.solve(0.0, load, x, importance)
        # bᵀx + xᵀ(b − Ax) has the square of x's error.
        pencil.A.residual(x, load, image)
        trace += float(np.sum(pencil.dots(load, x) + pencil.dots(image, x)))
    return trace / 2


def dense_error(equation: Equation, factor: Floats) -> float:
    """Return the factor's relative error by an eigendecomposition, less what that may itself be off by."""
    E = np.eye(equation.size) if equation.E is None else equation.E.toarray()
    values, vectors = eigh(equation.entries.toarray(), E)
    loads, modal = vectors.T @ equation.B, factor @ E @ vectors
    X = loads @ loads.T / np.add.outer(values, values)
    scale = np.abs(X).max()
    error = np.linalg.norm((X - modal.T @ modal) / scale) / np.linalg.norm(X / scale)
    return max(float(error - _DENSE_ROUNDING * values[-1] / abs(values[0])), 0.0)
