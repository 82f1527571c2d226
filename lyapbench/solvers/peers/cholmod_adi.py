"""Low-rank ADI with Zolotarev shifts, on CHOLMOD's Cholesky factorisation as cvxopt ships it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.operators.entries import is_diagonal
from lyapbench.operators.factorisation.cholmod import Cholmod
from lyapbench.operators.factorisation.factoriser import Factoriser, NotPositiveDefinite
from lyapbench.operators.factorisation.fill import estimated_fill
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.zolotarev import Interval, shifts_needed, zolotarev_shifts

_Map = Callable[[Floats], Floats]
_RITZ_STEPS = 12
_RITZ_MARGIN = 1.1
_MOST_SWEEPS = 10
# A factorisation costs many solves, so fewer shifts, each used several times, take about half the time.
_STEPS_PER_SHIFT = 3


def solve(request: Request) -> Answer:
    """The residual of AXE + EXA = BBᵀ is always WWᵀ, and ‖WᵀE⁻¹W‖ is its norm in the graded equation."""
    equation = request.equation
    A = sparse.csr_array(equation.entries)
    E = sparse.eye_array(equation.size, format="csr") if equation.E is None else equation.E
    factors = Cholmod(A, E, estimated_fill(max(A, E, key=lambda matrix: matrix.nnz)), equation.threads)
    solve_mass = partial(np.multiply, 1 / E.diagonal()) if is_diagonal(E) else _factorise(factors, 0, 1)
    W = equation.B.T.copy()  # a row for each column
    U = solve_mass(W)  # E⁻¹W throughout
    low, high = request.spectrum or _estimated_spectrum(A, E, solve_mass, factors)
    shifts = zolotarev_shifts(low, high, shifts_needed(high / low, request.tol ** (1 / _STEPS_PER_SHIFT)))
    scale, blocks = _residual_norm(W, U), []
    for step, shift in enumerate(np.tile(np.repeat(shifts, _STEPS_PER_SHIFT), _MOST_SWEEPS)):
        if step % _STEPS_PER_SHIFT == 0:
            solve_shifted = _factorise(factors, 1, shift)
        V = solve_shifted(W)
        W -= 2 * shift * (E @ V.T).T
        U -= 2 * shift * V
        blocks.append(math.sqrt(2 * shift) * V)
        request.report(_residual_norm(W, U) / scale)
        if request.history[-1].estimate <= request.tol:
            break
    k = math.ceil(len(blocks) / _STEPS_PER_SHIFT)
    return Answer(np.vstack(blocks), k=k, inner="direct", solves=len(blocks) * len(W))


def _factorise(factors: Factoriser, a: float, e: float) -> _Map:
    """Solves with aA + eE, for a vector or each row of an array, until the next factorisation."""
    try:
        solve = factors.factorise(a, e)
    except NotPositiveDefinite as error:
        raise InputError(
            f"{'A' if a else 'E'} is indefinite or singular: it has no Cholesky factor."
        ) from error
    return lambda rows: solve(np.atleast_2d(rows)).reshape(rows.shape)


def _dot(x: Floats, y: Floats) -> float:
    """Without NumPy's BLAS, whose threads would go on spinning beside CHOLMOD."""
    return float(np.einsum("i,i", x, y))


def _residual_norm(W: Floats, U: Floats) -> float:
    return math.hypot(*np.einsum("in,jn->ij", W, U).ravel())


def _estimated_spectrum(A: Matrix, E: Matrix, solve_mass: _Map, factors: Factoriser) -> Interval:
    high = _largest_ritz_value(A, E, solve_mass)
    return 1 / _largest_ritz_value(E, A, _factorise(factors, 1, 0)) / _RITZ_MARGIN, high * _RITZ_MARGIN


def _largest_ritz_value(K: Matrix, M: Matrix, solve_M: _Map) -> float:
    """Of M⁻¹K, from a few Lanczos steps in the inner product of M."""
    x, last = np.random.default_rng(0).standard_normal(K.shape[0]), np.zeros(K.shape[0])
    x /= math.sqrt(_dot(x, M @ x))
    alphas, betas = [], [0.0]
    for _ in range(min(_RITZ_STEPS, len(x))):
        image = K @ x
        alphas.append(_dot(x, image))
        following = solve_M(image) - alphas[-1] * x - betas[-1] * last
        betas.append(math.sqrt(max(_dot(following, M @ following), 0)))
        if betas[-1] <= 1e-8 * alphas[-1]:
            break
        last, x = x, following / betas[-1]
    return float(eigvalsh_tridiagonal(alphas, betas[1:-1])[-1])
