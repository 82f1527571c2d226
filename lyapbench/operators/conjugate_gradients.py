"""The one conjugate-gradient loop. Each column of a block has its own recurrence; all share the products."""

from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from lyapbench.arrays import Floats, Indices
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.pencil import BLOCK, BlockMatrix, Pencil


class NegativeCurvature(ArithmeticError):
    """The matrix or its preconditioner is not positive definite."""


class Preconditioner:
    """Multiplies each row by `scale`. Subclasses do more."""

    products = 1  # with the matrix, in a whole step
    is_callers = False  # then it is not compiled, and may vary from step to step

    def __init__(self, scale: Floats) -> None:
        self.scale = scale

    def apply(self, residual: Floats) -> Floats:
        return self.scale[:, None] * residual

    def levels(self, width: int) -> Indices:
        """The table of `kernels.conjugate_gradients`, less the finest matrix, load and result."""
        from lyapbench.kernels.conjugate_gradients import LEVEL_ENTRIES, SCALE

        table = np.zeros((1, LEVEL_ENTRIES), dtype=np.int64)
        table[0, SCALE] = self.scale.ctypes.data
        return table


class ConjugateGradients:
    """Residuals are measured with `weights` on the rows. Every method is collective."""

    def __init__(self, pencil: Pencil, weights: Floats, columns: int) -> None:
        self._pencil, self._weights = pencil, weights
        self.residual, self._direction, self._image = (pencil.block(columns) for _ in range(3))
        self.width = self.residual.shape[1]

    def start(
        self, matrix: BlockMatrix, preconditioner: Preconditioner, load: Floats, x: Floats, from_x: bool
    ) -> None:
        """Begin to solve matrix·x = load: from zero, or with one product from what x holds."""
        self._matrix, self._preconditioner, self._x = matrix, preconditioner, x
        self._rho, self._curvature = np.zeros(BLOCK), np.zeros(self.width)
        if from_x:
            matrix.residual(x, load, self.residual)
        else:
            self._pencil.blend(x, 0.0, load, 0.0, load)
            self._pencil.blend(self.residual, 1.0, load, 0.0, load)

    def run(self, importance: Floats, most: int, record: Floats | None = None) -> tuple[int, float]:
        """Up to `most` steps, until Σ importance·‖residual‖² ≤ 1. Returns the steps and that sum.

        The rows of `record` get α and β of the first column.
        """
        importance = np.concatenate([importance, np.zeros(self.width - len(importance))])
        if self._pencil.compiled and not self._preconditioner.is_callers:
            return self._compiled_steps(importance, most, record)
        dots, x, r, d = self._pencil.dots, self._x, self.residual, self._direction
        for taken in range(most + 1):
            measure = float(importance @ dots(r, r, self._weights))
            if taken == most or not measure > 1:
                break
            z = self._preconditioner.apply(r)
            rho = dots(z, r)
            if self._preconditioner.is_callers:
                beta = -_ratio(dots(z, self._image), self._curvature)
            else:
                beta = _ratio(rho, self._rho[: self.width])
            d *= beta
            d += z
            self._image = self._matrix.product(d)
            self._rho[: self.width], self._curvature = rho, dots(d, self._image)
            if min(rho.min(), self._curvature.min()) < 0:
                raise NegativeCurvature("preconditioner" if rho.min() < 0 else "matrix")
            alpha = _ratio(rho, self._curvature)
            x += np.multiply(d, alpha, out=z)
            r -= np.multiply(self._image, alpha, out=z)
            if record is not None:
                record[taken] = alpha[0], beta[0]
        return taken, measure

    def ritz_interval(self, steps: int, reduction: float) -> tuple[float, float, bool]:
        """After a start: the extreme preconditioned Ritz values, and whether `reduction` was reached."""
        record, first = np.zeros((steps, 2)), self._pencil.dots(self.residual, self.residual, self._weights)
        taken, measure = self.run(1 / (reduction**2 * first[:1]), steps, record)
        return *collective(_extremes)(record[:taken]), measure <= 1

    def _compiled_steps(self, importance: Floats, most: int, record: Floats | None) -> tuple[int, float]:
        from lyapbench.kernels import conjugate_gradients as kernel

        matrix: Any = self._matrix
        levels, team = self._preconditioner.levels(self.width), matrix.team
        levels[0, kernel.MATRIX : kernel.RESTRICTION] = matrix.addresses
        levels[0, [kernel.LOAD, kernel.RESULT]] = self.residual.ctypes.data, self._image.ctypes.data
        size = team.size_for_steps(len(matrix.values) * (1 + self.width / 2))
        octets = np.zeros((0 if record is None else most, 2 * BLOCK))
        blocks = self._x, self._direction, self._weights
        state = np.tile(importance, BLOCK // self.width), self._rho, most, np.zeros((size, kernel.PARTS))
        taken, measure = team.run(size, kernel.steps, levels, *blocks, *state, octets)
        if measure < 0:
            raise NegativeCurvature("matrix")
        if record is not None:
            record[:most] = octets[:, ::BLOCK]
        return taken, measure


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Zero for a column that is unused or solved exactly."""
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)


def _extremes(record: Floats) -> tuple[float, float]:
    """The steps are Lanczos steps, whose tridiagonal matrix has the factors α and β."""
    alpha, beta = record[: np.argmin(np.append(record[:, 0], 0) > 0)].T
    if not len(alpha):
        raise NegativeCurvature("matrix")
    diagonal = alpha[0] / alpha
    beside = np.sqrt(beta[1:]) * diagonal[:-1]
    values = eigvalsh_tridiagonal(diagonal + np.append(0, beta[1:] * diagonal[:-1]), beside)
    return float(values[0] / alpha[0]), float(values[-1] / alpha[0])
