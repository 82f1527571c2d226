"""The small, tridiagonal image of the equation in a Lanczos basis, compressed or not."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from lyapbench.arrays import SINGULAR_TO_ROUNDING, Floats
from lyapbench.equation.input_arrays import negative_definite
from lyapbench.errors import InputError
from lyapbench.machine.ranks import collective
from lyapbench.operators.workspaces.rational_arnoldi import tridiagonal_solve
from lyapbench.solvers.zolotarev import Interval

_SMALLEST, _LARGEST = 1e-75, 1e75  # The fourth powers of S's entries must stay in range.
# Beyond this condition number, rounding can account for the smallest Ritz value.
WORST_CONDITION = 1 / SINGULAR_TO_ROUNDING
# A Ritz value is surely negative below minus this share of the largest, which is far more than the rounding
# of a long run adds up to.
_SURELY_NEGATIVE = 1e-12


class Singular(InputError):
    """The Ritz values reach so far apart that rounding can account for the smallest."""


@dataclass(frozen=True)
class Projection:
    """The tridiagonal projection S of A onto a basis Q.

    With the next Lanczos vector q, AQ = QS + coupling·q·e_lastᵀ and c/‖c‖ = Q·start. `couplings` holds the
    off-diagonal of S and then that last coupling. `name` is A's, for messages. `interval`, if given, holds
    the eigenvalues of S, so that they need not be computed.
    """

    name: str = "A"
    diagonal: Floats = field(default_factory=lambda: np.zeros(0))
    couplings: Floats = field(default_factory=lambda: np.zeros(0))
    start: Floats = field(default_factory=lambda: np.zeros(0))
    interval: Interval | None = None

    def __len__(self) -> int:
        return len(self.diagonal)

    @property
    def off(self) -> Floats:
        return self.couplings[:-1]

    @property
    def coupling(self) -> float:
        return float(self.couplings[-1])

    @property
    def last(self) -> Floats:
        return np.eye(1, len(self), len(self) - 1)[0]

    def extended(self, tridiagonal: Floats) -> Self:
        """Return the projection after further Lanczos steps, whose α and β are the rows of `tridiagonal`."""
        alphas, betas = tridiagonal
        start = (
            np.concatenate([self.start, np.zeros(len(alphas))]) if len(self) else np.eye(1, len(alphas))[0]
        )
        diagonal, couplings = np.concatenate([self.diagonal, alphas]), np.concatenate([self.couplings, betas])
        return replace(self, diagonal=diagonal, couplings=couplings, start=start)

    def leading(self, size: int) -> Self:
        """Return the projection as it was when the basis had `size` vectors."""
        return replace(
            self, diagonal=self.diagonal[:size], couplings=self.couplings[:size], start=self.start[:size]
        )

    def loaded(self, start: Floats) -> Self:
        """Return the same S with the right-hand side `start`."""
        return replace(self, start=start, interval=self.ritz_interval)

    def times(self, columns: Floats) -> Floats:
        """Return S·columns."""
        image = self.diagonal[:, None] * columns
        image[1:] += self.off[:, None] * columns[:-1]
        image[:-1] += self.off[:, None] * columns[1:]
        return image

    def solve(self, shift: float, vector: Floats) -> Floats:
        """Return (S + shift·I)⁻¹·vector."""
        return tridiagonal_solve(self.diagonal + shift, self.off, vector)

    def eigenpairs(self) -> tuple[Floats, Floats]:
        return eigh_tridiagonal(self.diagonal, self.off, lapack_driver="stevd", check_finite=False)

    @cached_property
    def ritz_interval(self) -> Interval:
        """The extreme eigenvalues of S. Outside a `collective` call, use `checked_interval`."""
        if self.interval is not None:
            return self.interval
        low, high = _extremes(self.diagonal, self.off)
        require_definite(low, high, self.name)
        return low, high

    def checked_interval(self) -> Interval:
        """Return the Ritz interval, or raise InputError if it shows that A is not definite. Collective."""
        return collective(lambda: self.ritz_interval)()

    def compressed(self, kept: Floats) -> tuple[Self, Floats]:
        """Return the projection onto the orthonormal `kept`, and a basis that makes it tridiagonal."""
        size = kept.shape[1]
        bordered = np.zeros((size + 1, size + 1), order="F")
        bordered[1:, 0], bordered[1:, 1:] = self.coupling * kept[-1], kept.T @ self.times(kept)
        # Householder's reduction leaves the border alone, so q stays coupled to one basis vector.
        reflectors, diagonal, couplings, scalars, _ = lapack.dsytrd(bordered, lower=True, overwrite_a=True)
        rotation = lapack.dorgqr(reflectors[1:, :-1], scalars)[0]
        basis = np.ascontiguousarray((kept @ rotation)[:, ::-1])
        smaller = replace(
            self, diagonal=diagonal[:0:-1].copy(), couplings=couplings[::-1].copy(), start=self.start @ basis
        )
        return smaller, basis


def require_in_range(size: float, name: str) -> None:
    """Raise InputError if the matrix called `name`, of norm about `size`, is too large or too small."""
    if size and not _SMALLEST < size < _LARGEST:
        raise InputError(
            f"products with {name} overflow or underflow. "
            f"Rescale it, so that its eigenvalues lie between {_SMALLEST:g} and {_LARGEST:g}."
        )


def require_definite(low: float, high: float, name: str) -> None:
    """Raise InputError unless the Ritz values `low` and `high` suit a positive definite matrix `name`."""
    if high < 0:
        raise negative_definite(name)
    if low < -_SURELY_NEGATIVE * high:
        raise InputError(
            f"{name} is indefinite: it has an eigenvalue at or below {low:.3g}. It must be positive definite."
        )
    if low <= high / WORST_CONDITION or high == 0:
        raise Singular(
            f"{name} is singular to working precision: its eigenvalues reach from {low:.3g} to {high:.3g}. "
            f"It must be positive definite; fix a boundary value, or add a small multiple of the mass matrix."
        )


def _extremes(diagonal: Floats, off: Floats) -> Interval:
    """Return the smallest and the largest eigenvalue of a tridiagonal matrix, by bisection."""
    if len(diagonal) == 1:
        return float(diagonal[0]), float(diagonal[0])
    low, high = (
        lapack.dstebz(diagonal, off, 2, 0, 0, index, index, 0, "E")[1][0] for index in (1, len(diagonal))
    )
    return float(low), float(high)
