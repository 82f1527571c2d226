"""Low-rank ADI with Zolotarev shifts, on CHOLMOD's Cholesky factorisation as cvxopt ships it."""

import math
from collections.abc import Callable

import cvxopt
import numpy as np
from cvxopt import cholmod
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.errors import InputError
from lyapbench.krylov.zolotarev import Interval, shifts_needed, zolotarev_shifts
from lyapbench.operators.build import is_diagonal
from lyapbench.operators.cholesky import graph_of, nested_dissection
from lyapbench.solvers.task import Outcome, Task

_Map = Callable[[Floats], Floats]
_RITZ_STEPS = 12
_RITZ_MARGIN = 1.1
_MOST_SWEEPS = 10
# A factorisation costs many solves, so fewer shifts, each used several times, take about half the time.
_STEPS_PER_SHIFT = 3
# Nested dissection repays its own cost on large 3D meshes: from this N and this separator³ / nonzeros.
_DISSECT_FROM_N = 50_000
_DISSECT_FROM_WORK = 400


def solve(A: Matrix, E: Matrix | None, b: Floats, task: Task) -> Outcome:
    """The residual of AXE + EXA = bbᵀ is always wwᵀ, and wᵀE⁻¹w is its norm in the graded equation."""
    E = sparse.eye_array(len(b), format="csr") if E is None else E
    pencil = _Pencil(A, E)
    solve_mass = pencil.mass_solver()
    w, u = b.copy(), solve_mass(b)  # u = E⁻¹w throughout
    low, high = task.spectrum or _estimated_spectrum(A, E, solve_mass, pencil)
    shifts = zolotarev_shifts(low, high, shifts_needed(high / low, task.tol ** (1 / _STEPS_PER_SHIFT)))
    scale, columns = _dot(w, u), []
    for step, shift in enumerate(np.tile(np.repeat(shifts, _STEPS_PER_SHIFT), _MOST_SWEEPS)):
        if step % _STEPS_PER_SHIFT == 0:
            pencil.factorise(1, shift)
        v = pencil.solve(w)
        w -= 2 * shift * (E @ v)
        u -= 2 * shift * v
        columns.append(math.sqrt(2 * shift) * v)
        task.report(abs(_dot(w, u)) / scale)
        if task.history[-1].estimate <= task.tol:
            break
    return Outcome(np.array(columns), k=math.ceil(len(columns) / _STEPS_PER_SHIFT))


class _Pencil:
    """Holds one Cholesky factor at a time, of any aA + eE, on one symbolic analysis."""

    def __init__(self, A: Matrix, E: Matrix) -> None:
        self._E = E
        # One complex matrix lines up the entries of both on their joint pattern.
        both = sparse.coo_array(sparse.csc_array(sparse.tril(A + 1j * E)))
        self._entries = both.data
        self._matrix = cvxopt.spmatrix(1.0, _indices(both.row), _indices(both.col), A.shape)
        order = _dissection(A)
        self._factor = cholmod.symbolic(self._matrix, **({} if order is None else {"p": _indices(order)}))

    def factorise(self, a: float, e: float) -> None:
        self._matrix.V = cvxopt.matrix(a * self._entries.real + e * self._entries.imag)
        try:
            cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError as error:
            raise InputError("A is indefinite or singular: it has no Cholesky factor.") from error

    def solve(self, right_hand_side: Floats) -> Floats:
        solution = cvxopt.matrix(0.0, (len(right_hand_side), 1))
        np.asarray(solution)[:, 0] = right_hand_side  # cvxopt refuses an array with an explicit byte order
        cholmod.solve(self._factor, solution)
        return np.asarray(solution).ravel()

    def mass_solver(self) -> _Map:
        """Applies E⁻¹ until the next factorisation."""
        if is_diagonal(self._E):
            diagonal = self._E.diagonal()
            return lambda x: x / diagonal
        self.factorise(0, 1)
        return self.solve


def _dissection(A: Matrix) -> Indices | None:
    """CHOLMOD would try METIS where its minimum degree ordering does badly, but cvxopt's build has none."""
    if A.shape[0] < _DISSECT_FROM_N:
        return None
    graph = graph_of(A)
    place, edges = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)), graph.tocoo()
    separator = float(np.abs(place[edges.row] - place[edges.col]).max(initial=0))  # the bandwidth bounds it
    if separator**3 <= _DISSECT_FROM_WORK * A.nnz:
        return None
    return nested_dissection(graph)


def _indices(values: Indices) -> cvxopt.matrix:
    return cvxopt.matrix(values.astype(np.int64))


def _dot(x: Floats, y: Floats) -> float:
    """Without NumPy's BLAS, whose threads would go on spinning beside CHOLMOD."""
    return float(np.einsum("i,i", x, y))


def _estimated_spectrum(A: Matrix, E: Matrix, solve_mass: _Map, pencil: _Pencil) -> Interval:
    high = _largest_ritz_value(A, E, solve_mass)
    pencil.factorise(1, 0)
    return 1 / _largest_ritz_value(E, A, pencil.solve) / _RITZ_MARGIN, high * _RITZ_MARGIN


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
