"""Compression that needs no spectrum: it keeps what every shifted system (A + p)x = c, p ≥ 0, can still need.

Beyond the present basis, the solution x(p) is (S + p)⁻¹start plus a multiple of (S + p)⁻¹e_last. That
multiple is at most β·ρ(p)/p, where ρ(p) is the system's residual. So the poles for e_last retire as ρ falls.
"""

import math

import numpy as np
from scipy.linalg import lapack, qr

from lyapbench.arrays import Floats
from lyapbench.solvers.lanczos.process.projection import Projection
from lyapbench.solvers.zolotarev import mapped_shifts, shifts_needed

_OVERSAMPLING = 5  # With this many candidates for each pole needed, a greedy choice is nearly optimal.
# Eigenvalues are kept above this share of the smallest Ritz value, which bisection finds more exactly than
# the eigensolver.
_LOW_MARGIN = 0.5
# An interval against a half-line needs the poles of an interval with this many times its condition number.
_HALF_LINE = 4
_FAR = 1e3  # A shift of this many times the largest Ritz value stands in for infinity.
_NEAR = 1e-6  # A shift of this share of the smallest Ritz value stands in for zero.
# ρ(p) is smooth in log p, so a coarse grid will do. It reaches 1/ε to either side.
_GRID_RATIO, _GRID_REACH = 3.0, 35


class ShiftedResiduals:
    """The residual ρ(p) of (A + p)x = c after the steps so far, as a function of the shift p.

    It comes from the pivots of T_M + p, on a geometric grid that covers any spectrum around the first α.
    """

    def __init__(self) -> None:
        self._grid, self._steps = np.zeros(0), 0
        self._logarithms = self._carried = np.zeros(0)

    def extend(self, tridiagonal: Floats) -> None:
        """Take in the new steps. `tridiagonal` has the rows α and β of all steps so far."""
        (alphas, betas), self._steps = tridiagonal[:, self._steps :], tridiagonal.shape[1]
        if not len(alphas):
            return
        if not len(self._grid):
            self._grid = abs(alphas[0]) * _GRID_RATIO ** np.arange(-_GRID_REACH, _GRID_REACH + 1.0)
            self._logarithms, self._carried = np.zeros((2, len(self._grid)))
        diagonals = np.add.outer(self._grid, alphas)
        diagonals[:, 0] -= self._carried
        # One factorisation serves all shifts: their matrices are the blocks of one long tridiagonal.
        offs = np.tile(np.append(betas[:-1], 0.0), len(self._grid))[:-1]
        pivots = lapack.dpttrf(diagonals.ravel(), offs)[0].reshape(diagonals.shape)
        self._logarithms = self._logarithms + np.log(betas / np.abs(pivots)).sum(axis=1)
        self._carried = betas[-1] ** 2 / pivots[:, -1]

    def __call__(self, shifts: Floats) -> Floats:
        return np.exp(np.interp(np.log(shifts), np.log(self._grid), self._logarithms))


def needed_space(
    projection: Projection, residuals: ShiftedResiduals, accuracy: float, error_accuracy: float
) -> tuple[Projection, Floats, float]:
    """Return the compressed projection, its basis, and the share of Y that the compression loses.

    A shifted system's residual grows by about `accuracy`, and its relative error by about `error_accuracy`.
    """
    values, vectors = projection.eigenpairs()
    low, high = projection.ritz_interval
    values = np.maximum(values, _LOW_MARGIN * low)
    count = _OVERSAMPLING * shifts_needed(_HALF_LINE * high / low, accuracy)
    _, shifts = mapped_shifts((_LOW_MARGIN * low, high), (0.0, _FAR * high), count)
    shifts = np.maximum(shifts, _NEAR * low)
    start, cauchy = projection.start @ vectors, 1 / np.add.outer(values, values)
    # A residual s on the mode θ changes x(θ) by s/2θ, which counts against ‖x(θ)‖.
    harm = np.maximum(accuracy / error_accuracy / (2 * values * np.sqrt(cauchy**2 @ start**2)), 1)
    columns = _greedy_poles(values, harm * start, shifts, np.ones(count), accuracy)
    weights = abs(projection.coupling) * residuals(shifts) / shifts
    columns += _greedy_poles(values, harm * vectors[-1], shifts, weights, accuracy)
    basis = qr((np.array(columns) / harm).T, mode="economic", overwrite_a=True, check_finite=False)[0]
    Y = start[:, None] * cauchy * start
    lost = math.sqrt(2) * np.linalg.norm(Y - basis @ (basis.T @ Y)) / np.linalg.norm(Y)
    return *projection.compressed(vectors @ basis), float(lost)


def _greedy_poles(
    values: Floats, start: Floats, shifts: Floats, weights: Floats, accuracy: float
) -> list[Floats]:
    """Return a rational Krylov basis, by cross approximation of start_i·weights_j/(values_i + shifts_j).

    What is left of system j is `start` times weights_j, both as updated. The updates are products, so they
    stay accurate however small they get.
    """
    columns: list[Floats] = []
    while True:
        worst = np.abs(weights).argmax()
        if columns and abs(weights[worst]) * math.sqrt(start @ start) <= accuracy:
            return columns
        column = start / (values + shifts[worst])
        pivot = np.abs(start).argmax()
        if not column[pivot]:
            return columns
        columns.append(column / column[pivot])
        start = column * (values - values[pivot])
        weights = weights * (shifts - shifts[worst]) / (shifts + values[pivot])
