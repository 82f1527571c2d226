"""Dense models: one in its modes, which stands for the full model, and a general one."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular, svd

from lyapbench.arrays import Floats


class ModalModel(NamedTuple):
    """ẋ = −diag(rates)·x + Bu and y = Cx. The rates are positive, and ascend."""

    rates: Floats
    B: Floats
    C: Floats

    def response(self, frequencies: Floats) -> np.ndarray:
        """The transfer function at each iω."""
        return np.array([self.C / (self.rates + 1j * omega) @ self.B for omega in frequencies])

    def frequencies(self, per_decade: float, margin: float) -> Floats:
        """Zero, and a logarithmic grid that passes the rates by the factor `margin` at both ends."""
        low, high = self.rates[0] / margin, self.rates[-1] * margin
        return np.append(0.0, np.geomspace(low, high, 1 + math.ceil(per_decade * math.log10(high / low))))

    @property
    def collocated_gain(self) -> float:
        """The gain if the sensors sat on the heaters. Errors of the Gramians, and rounding, scale with it."""
        roots = np.sqrt(self.rates)
        return largest_gain(self.B.T / roots) * largest_gain(self.C / roots)


class StateSpace(NamedTuple):
    """ẋ = Ax + Bu and y = Cx + Du."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    def response(self, frequencies: Floats) -> np.ndarray:
        """The transfer function at each iω."""
        identity = np.eye(len(self.A))
        states = (np.linalg.solve(1j * omega * identity - self.A, self.B) for omega in frequencies)
        return np.array([self.C @ state + self.D for state in states])


def largest_gain(responses: np.ndarray) -> float:
    """The 2-norm of a matrix, or the largest of a stack's."""
    return float(np.linalg.svd(responses, compute_uv=False).max())


def modes(stiffness: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """The ascending eigenvalues of a definite pencil, and eigenvectors of norm one in `mass`.

    An SVD of Cholesky factors loses √κ of the slowest mode's digits, where `eigh` loses κ.
    """
    lower = cholesky(mass, lower=True)
    ratio = solve_triangular(lower, cholesky(stiffness, lower=True), lower=True)
    directions, roots, _ = svd(ratio)
    return roots[::-1] ** 2, solve_triangular(lower.T, directions[:, ::-1])
