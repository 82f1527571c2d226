"""The extreme eigenvalues of a model, which `--lambda-min-factor` needs. No solver uses them otherwise."""

import sys

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import LinearOperator, eigsh

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.machine.threads import blas_threads
from lyapbench.shifted.systems import ShiftedSystems
from lyapbench.solvers.zolotarev import Interval

_DENSE_UP_TO = 200
# These are relative residuals. The error of an eigenvalue that stands apart is about their square.
_LOW_ACCURACY, _SOLVE_ACCURACY = 1e-4, 1e-6
# The largest eigenvalues lie close together, so λmax is found roughly, and raised by more than its error.
_HIGH_ACCURACY, _HIGH_MARGIN = 1e-3, 1.01
_LANCZOS_VECTORS = 8  # ARPACK looks for convergence only after this many solves.


def computed_spectrum(equation: Equation) -> Interval:
    """Return λmin of Ax = λEx, and a bound on λmax that is about 1% above it."""
    if equation.size <= _DENSE_UP_TO:
        values = eigvalsh(equation.entries.toarray(), None if equation.E is None else equation.E.toarray())
        low, high = values[0], values[-1]
    else:
        with blas_threads(1):
            low, high = _by_lanczos(equation)
    if low <= 0:
        raise InputError(f"A or E is not positive definite: the pencil has the eigenvalue {low:.3g}.")
    return float(low), float(high) * _HIGH_MARGIN


def _by_lanczos(equation: Equation) -> Interval:
    """Run ARPACK on A⁻¹E and on E⁻¹A, with the same solves that `adi` and the grader use."""
    form = PencilForm(equation)
    pencil, systems = form.pencil, ShiftedSystems(form, defaults.INNER, None, sys.maxsize, 1)
    A, E = equation.entries, sparse.eye_array(equation.size) if equation.E is None else equation.E
    load, x = pencil.block(1), pencil.block(1)

    def solve_with_A(vector: Floats) -> Floats:
        load[:, 0] = pencil.from_given(vector)
        systems.solve(0.0, load, x, 1 / (_SOLVE_ACCURACY**2 * pencil.dots(load, load, form.mass.weights)))
        return pencil.to_given(x.T.copy())[0]

    def solve_with_E(vector: Floats) -> Floats:
        return pencil.to_given(form.mass.solved(pencil.from_given(vector[None]), 1))[0]

    A_inverse, E_inverse = (LinearOperator(A.shape, f, dtype=float) for f in (solve_with_A, solve_with_E))
    start = np.random.default_rng(0).standard_normal(equation.size)
    # The lowest mode of a heat problem has one sign, and the highest lies where Aᵢᵢ/Eᵢᵢ is large.
    stiff = start * A.diagonal() / E.diagonal() ** 1.5
    _, mode = eigsh(A, 1, E, sigma=0, OPinv=A_inverse, v0=abs(start), ncv=_LANCZOS_VECTORS, tol=_LOW_ACCURACY)
    [high], _ = eigsh(A, 1, E, which="LA", Minv=E_inverse, v0=stiff, tol=_HIGH_ACCURACY)
    # The Rayleigh quotient is free of the error that inexact solves leave in ARPACK's eigenvalue.
    return np.vdot(mode, A @ mode) / np.vdot(mode, E @ mode), high
