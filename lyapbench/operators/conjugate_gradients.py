"""The one conjugate-gradient loop. Each column of a block has its own recurrence; all share the products."""

from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from lyapbench.arrays import Floats
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.pencil import BLOCK, BlockMatrix, Pencil

_STAGNANT = 0.9  # A squared residual that has kept more than this share tells nothing of the error.


class NegativeCurvature(ArithmeticError):
    """The matrix or its preconditioner is not positive definite."""


class IndefinitePreconditioner(NegativeCurvature):
    """The preconditioner is not positive definite."""


class Preconditioner:
    """Multiplies each row by `scale`. Subclasses do more."""

    products = 1  # A whole step takes this many products with the matrix.
    nonzeros = 0.0  # Such a step multiplies by this many nonzeros, if it has coarse grids.
    is_users = False  # A caller's preconditioner is not compiled, and may vary from step to step.

    def __init__(self, scale: Floats) -> None:
        self.scale = scale

    def apply(self, residual: Floats) -> Floats:
        return self.scale[:, None] * residual

    def cycle(self, image: Floats) -> tuple[Any, ...]:
        """Return the `Cycle` of the compiled steps for blocks like `image`, here one without grids."""
        return np.zeros((0, 0), dtype=np.int64), np.float32(1), 1.0, 0.0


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
        # Each step adds a row with ‖residual‖² before it, ρ and α.
        self._steps = np.zeros((0, 3, self.width))
        if from_x:
            matrix.residual(x, load, self.residual)
        else:
            self._pencil.blend(x, 0.0, load, 0.0, load)
            self._pencil.blend(self.residual, 1.0, load, 0.0, load)

    def run(self, importance: Floats, most: int) -> tuple[int, float]:
        """Take up to `most` steps, until Σ importance·‖residual‖² ≤ 1. Return their number and that sum."""
        importance = np.concatenate([importance, np.zeros(self.width - len(importance))])
        record = np.empty((most + 1, 3, BLOCK))
        is_compiled = self._pencil.is_compiled and not self._preconditioner.is_users
        taken, measure = (self._compiled_steps if is_compiled else self._plain_steps)(
            importance, most, record
        )
        self.first_squares, self.squares = record[[0, taken], 0, : self.width]
        self._steps = np.concatenate([self._steps, record[:taken, :, : self.width]])
        return taken, measure

    @property
    def steps(self) -> int:
        """The number of steps since `start`."""
        return len(self._steps)

    def energy_errors(self) -> Floats:
        """Return an estimate of each column's squared error in the matrix's norm, or infinity.

        A step lowers it by αρ (Hestenes and Stiefel). It is taken to have fallen like ‖residual‖² of late.
        """
        if not len(self._steps):
            return np.where(self.squares > 0, np.inf, 0.0)
        squares, rho, alpha = self._steps[2 * len(self._steps) // 3 :].transpose(1, 0, 2)
        left = _ratio(self.squares, squares[0])
        return np.where(left < _STAGNANT, _ratio(left, 1 - left) * np.sum(alpha * rho, axis=0), np.inf)

    def ritz_interval(self, steps: int, reduction: float) -> tuple[float, float, bool]:
        """Take up to `steps` steps. Return the extreme Ritz values, and whether `reduction` was reached."""
        first = self._pencil.dots(self.residual, self.residual, self._weights)
        measure = self.run(1 / (reduction**2 * first[:1]), steps)[1]
        return *collective(_extremes)(self._steps[:, 1:, 0]), measure <= 1

    def _plain_steps(self, importance: Floats, most: int, record: Floats) -> tuple[int, float]:
        """Take the steps of `run` in NumPy, and write each one's ‖residual‖², ρ and α into `record`."""
        dots, x, r, d = self._pencil.dots, self._x, self.residual, self._direction
        for taken in range(most + 1):
            record[taken, 0, : self.width] = squares = dots(r, r, self._weights)
            measure = float(importance @ squares)
            if taken == most or not measure > 1:
                break
            z = self._preconditioner.apply(r)
            rho = dots(z, r)
            if self._preconditioner.is_users:
                beta = -_ratio(dots(z, self._image), self._curvature)
            else:
                beta = _ratio(rho, self._rho[: self.width])
            d *= beta
            d += z
            self._image = self._matrix.product(d)
            self._rho[: self.width], self._curvature = rho, dots(d, self._image)
            if min(rho.min(), self._curvature.min()) < 0:
                raise IndefinitePreconditioner if rho.min() < 0 else NegativeCurvature
            alpha = _ratio(rho, self._curvature)
            x += np.multiply(d, alpha, out=z)
            r -= np.multiply(self._image, alpha, out=z)
            record[taken, 1:, : self.width] = rho, alpha
        return taken, measure

    def _compiled_steps(self, importance: Floats, most: int, record: Floats) -> tuple[int, float]:
        """Do the same as `_plain_steps` in one kernel."""
        from lyapbench.kernels import conjugate_gradients as kernel

        matrix: Any = self._matrix
        team, preconditioner = matrix.team, self._preconditioner
        size = team.size_for_steps(len(matrix.values) * (1 + self.width / 2))
        system = matrix.addresses, preconditioner.scale, preconditioner.cycle(self._image)
        blocks = (self._x, self.residual, self._direction, self._image), self._weights
        state = np.tile(importance, BLOCK // self.width), self._rho, most, np.zeros((size, kernel.PARTS))
        taken, measure = team.run(size, kernel.steps, *system, *blocks, *state, record.reshape(most + 1, -1))
        if measure < 0:
            raise NegativeCurvature
        return taken, measure


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, but give zero for a column that is unused or solved exactly."""
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)


def _extremes(record: Floats) -> tuple[float, float]:
    """Return the extreme Ritz values.

    The steps are Lanczos steps, whose tridiagonal matrix has the factors α and β.
    """
    rho, alpha = record[: np.argmin(np.append(record[:, 1], 0) > 0)].T
    if not len(alpha):
        raise NegativeCurvature
    diagonal, beta = alpha[0] / alpha, rho[1:] / rho[:-1]
    beside = np.sqrt(beta) * diagonal[:-1]
    values = eigvalsh_tridiagonal(diagonal + np.append(0, beta * diagonal[:-1]), beside)
    return float(values[0] / alpha[0]), float(values[-1] / alpha[0])
