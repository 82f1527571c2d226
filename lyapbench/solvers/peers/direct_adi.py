"""Low-rank ADI with Zolotarev shifts and a Cholesky factorisation for each, as the direct peers run it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse.linalg import cg

from lyapbench.arrays import EPSILON, Floats, Matrix, frobenius_norm
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import given_order_pencil
from lyapbench.errors import InputError
from lyapbench.grading.orthogonal import principal_rotation
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.factorisation.factoriser import Factoriser, NotPositiveDefinite, Solve
from lyapbench.operators.factorisation.fill import Fill
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.zolotarev import Interval, shifts_needed, zolotarev_shifts

# This function takes a and e, and returns a solve with aA + eE that is valid until its next call.
Factorise = Callable[[float, float], Solve]

_RITZ_STEPS, _INVERSE_RITZ_STEPS = 10, 5
_RITZ_MARGIN = 1.1
# An iterative solve with E may take this many steps to reach this accuracy times √tol.
_MASS_STEPS, _MASS_ACCURACY = 60, 1e-3
_MOST_SWEEPS = 10
# The compression of several columns may add this fraction of tol to the residual, at worst.
_COMPRESSION = 0.1
# Against a step with one column, a further column costs this much to solve for, and a pair this much to
# compress.
_PER_COLUMN, _PER_PAIR = 0.25, 0.005


@blas_threads(1)  # NumPy's threads would go on spinning beside those of the factorisation.
def direct_adi(
    request: Request, library: type[Factoriser], fill_of: Callable[[Matrix], Fill], factorisation_cost: float
) -> Answer:
    """Solve with the factors of `library`, each of which costs `factorisation_cost` one-column steps.

    The residual of AXE + EXA = BBᵀ is always WWᵀ, and ‖WᵀE⁻¹W‖ is its norm in the graded equation. With
    several columns, the dense work is tuned as in our own `adi`: all columns are solved for at once, products
    use our kernels and threads, and Z is compressed once at the end. `fill_of` sizes a factor.
    """
    A, E = sparse.csr_array(request.equation.entries), request.equation.E
    E = sparse.eye_array(A.shape[0], format="csr") if E is None else E
    factoriser = library(A, E, fill_of(E if E.nnz > A.nnz else A), request.equation.threads)
    factorise, tol = partial(_definite, factoriser.factorise), max(request.tol, EPSILON)
    B = request.equation.B.T.copy()
    inverse_loads, solve_mass = _inverse_mass(request.equation, B, tol, factorise)
    spectrum = request.spectrum or _estimated_spectrum(A, E, solve_mass, factorise)
    is_wide, rows = len(B) > 1, request.equation.rows
    pencil = given_order_pencil(request.equation, compiled=is_wide)
    W, U = pencil.adopted(B), pencil.adopted(inverse_loads)  # U stays E⁻¹W throughout.
    target, step_cost = (1 - _COMPRESSION * is_wide) * tol, 1 + _PER_COLUMN * (len(W) - 1)
    shifts, uses = _cheapest_sweep(
        spectrum, target, factorisation_cost / (step_cost + _PER_PAIR * len(W) ** 2)
    )
    scale, blocks = frobenius_norm(pencil.products(W, U)), []
    for step, shift in enumerate(np.tile(np.repeat(shifts, uses), _MOST_SWEEPS)):
        if step % uses == 0:
            solve_shifted = factorise(1, shift)
        V = pencil.adopted(np.ascontiguousarray(solve_shifted(W[:, :rows])))
        blocks.append(math.sqrt(2 * shift) * V)
        V *= 2 * shift
        U -= V
        W -= pencil.images(pencil.E, V, V) if is_wide else (E @ V.T).T
        request.report(frobenius_norm(pencil.products(W, U)) / scale)
        if request.history[-1].estimate <= target:
            break
    k, solves, factor = math.ceil(len(blocks) / uses), len(blocks) * len(W), _stacked(blocks)
    if is_wide:
        gram = pencil.gram(factor, pencil.E)
        rotation = principal_rotation(gram, _COMPRESSION * tol * scale / (2 * spectrum[1]), rows)
        factor = pencil.rotate(factor, rotation, factor[: rotation.shape[1]])[:, :rows].copy()
    return Answer(factor, k=k, inner="direct", solves=solves)


def _cheapest_sweep(spectrum: Interval, tol: float, factorisation_cost: float) -> tuple[Floats, int]:
    """Shifts, and how often each is used to damp the whole spectrum to tol.

    They ascend, so that a sweep which meets tol early has not left out the slow modes, which are most of X.
    """
    low, high = spectrum
    sweeps = []
    for count in range(1, shifts_needed(high / low, tol) + 1):
        shifts = zolotarev_shifts(low, high, count)[::-1]
        # This is the least damping over the spectrum.
        damping = max(np.prod((shifts - low) / (shifts + low)) ** 2, EPSILON)
        if damping < 1:
            sweeps.append((shifts, max(math.ceil(math.log(tol) / math.log(damping)), 1)))
    return min(sweeps, key=lambda sweep: len(sweep[0]) * (factorisation_cost + sweep[1]))


def _definite(factorise: Factorise, a: float, e: float) -> Solve:
    """Factorise aA + eE. A is factorised before any A + pE, unless its spectrum is known."""
    try:
        return factorise(a, e)
    except NotPositiveDefinite as error:
        raise InputError(
            f"{'E' if e else 'A'} is indefinite or singular: it has no Cholesky factor. Check its sign and "
            "its boundary conditions."
        ) from error


def _inverse_mass(
    equation: Equation, W: Floats, tol: float, factorise: Factorise
) -> tuple[Floats, Solve | None]:
    """Return E⁻¹W, and the solves with E if it had to be factorised. A mesh's mass matrix need not be."""
    if equation.E is None:
        return W.copy(), None
    E, accuracy = equation.E, _MASS_ACCURACY * math.sqrt(min(tol, 1))
    jacobi = sparse.diags_array(1 / E.diagonal())
    U, failures = zip(*(cg(E, row, rtol=accuracy, maxiter=_MASS_STEPS, M=jacobi) for row in W), strict=True)
    if not any(failures):
        return np.array(U), None
    solve_mass = factorise(0, 1)
    return solve_mass(W), solve_mass


def _estimated_spectrum(A: Matrix, E: Matrix, solve_mass: Solve | None, factorise: Factorise) -> Interval:
    if solve_mass is None:  # A mesh's fastest modes are the lightest, so this bound is close.
        divide = partial(np.multiply, 1 / E.diagonal())
        high = _ritz_values(A, divide, _RITZ_STEPS)[-1] / abs(_ritz_values(E, divide, _RITZ_STEPS)[0])
    else:
        high = _ritz_values(A, solve_mass, _RITZ_STEPS)[-1]
    low = 1 / _ritz_values(E, factorise(1, 0), _INVERSE_RITZ_STEPS)[-1]
    return min(low, high) / _RITZ_MARGIN, max(low, high) * _RITZ_MARGIN


def _ritz_values(K: Matrix, solve_M: Solve, steps: int) -> Floats:
    """Return the ascending Ritz values of M⁻¹K, by Lanczos in M's inner product. `image` is always Mx."""
    image, last_image = np.random.default_rng(0).standard_normal(K.shape[0]), 0.0
    x = solve_M(image[None])[0]
    alphas, betas = list[float](), [math.sqrt(x @ image)]
    while len(alphas) < min(steps, len(x)) and not (alphas and betas[-1] <= 1e-8 * alphas[-1]):
        x, image = x / betas[-1], image / betas[-1]
        following = K @ x
        alphas.append(x @ following)
        last_image, image = image, following - alphas[-1] * image - betas[-1] * last_image
        x = solve_M(image[None])[0]
        betas.append(math.sqrt(max(x @ image, 0)))
    return eigvalsh_tridiagonal(alphas, betas[1:-1])


def _stacked(blocks: list[Floats]) -> Floats:
    """Stack the blocks as np.vstack does, but free each once it is copied."""
    factor = np.empty((len(blocks), *blocks[0].shape))
    while blocks:
        factor[len(blocks) - 1] = blocks[-1]
        blocks.pop()
    return factor.reshape(-1, factor.shape[-1])
