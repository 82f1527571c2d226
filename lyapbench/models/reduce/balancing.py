"""Balances a modal model exactly, by the square-root method, and truncates it."""

import math

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.blas import dger

from lyapbench.arrays import EPSILON, Floats
from lyapbench.models.reduce.state_space import ModalModel, StateSpace
from lyapbench.models.small import stable_svd


class Balancing:
    """The balanced form of a modal `model`, from which a model of any order can be cut.

    `values` are the descending Hankel singular values. tails[r] is twice the sum of those after the first r,
    which bounds the error of order r. `h2_norm` is the model's H₂ norm.
    """

    def __init__(self, model: ModalModel) -> None:
        self.model = model
        reachable = gramian_factor(model.rates, model.B)
        self._is_collocated = np.array_equal(model.B, model.C.T)
        if self._is_collocated:  # Then the two Gramians are one, and its eigenvectors balance the model.
            values, right = np.linalg.eigh(reachable.T @ reachable)
            self.values = np.sort(np.abs(values))[::-1]
            self._left = self._right = reachable @ right[:, ::-1]
        else:
            observable = gramian_factor(model.rates, model.C.T)
            left, self.values, right = stable_svd(observable.T @ reachable)
            self._left, self._right = observable @ left, reachable @ right.T
        self.tails = 2 * np.append(np.cumsum(self.values[::-1])[::-1], 0.0)
        self.h2_norm = float(np.linalg.norm(model.C @ reachable))

    def truncated(self, order: int) -> tuple[StateSpace, Floats]:
        """Return the model of the leading `order` balanced states, and those states in the modes."""
        rates, B, C = self.model
        left, right = self._projections(order)
        A = -left * rates @ right
        A = (A + A.T) / 2 if self._is_collocated else A
        return StateSpace(A, left @ B, C @ right, np.zeros((len(C), B.shape[1]))), right

    def residualised(self, order: int, steady_gain: Floats) -> tuple[StateSpace, Floats]:
        """Return what `truncated` does, but with the other states at rest (singular perturbation).

        That is the truncation of the model in 1/s, which has the same Gramians. D is set so that the transfer
        function at s = 0 is the matrix `steady_gain`.
        """
        rates, B, C = self.model
        left, right = self._projections(order)
        left = left / rates
        A = -np.linalg.inv(left @ right).astype(float)
        B, right = -A @ (left @ B), -right / rates[:, None] @ A
        C = C @ right
        return StateSpace(A, B, C, steady_gain + C @ np.linalg.solve(A, B)), right

    def _projections(self, order: int) -> tuple[Floats, Floats]:
        """Return `left` and `right` with left·right = I, which project on the leading balanced states."""
        scale = self.values[:order] ** -0.5
        left, right = (self._left[:, :order] * scale).T, self._right[:, :order] * scale
        # Rounding leaves left @ right off the identity by up to ε‖Z‖²/σ, which is corrected here.
        if self._is_collocated:
            left = solve_triangular(cholesky(left @ right, lower=True), left, lower=True)
            return left, left.T
        return np.linalg.solve(left @ right, left).astype(float), right


def gramian_factor(rates: Floats, loads: Floats) -> Floats:
    """Return Z with ΛZZᵀ + ZZᵀΛ = loads·loadsᵀ for Λ = diag(rates), by Hammarling's method with pivots.

    Z is exact to rounding. A factor of the Gramian's entries would have half the digits.
    """
    loads, columns = np.array(loads, order="F"), []
    diagonal = np.einsum("ij,ij->i", loads, loads) / rates
    negligible = EPSILON**2 * diagonal.max()
    while diagonal[pivot := np.argmax(diagonal)] > negligible:
        direction, root = loads[pivot] / np.linalg.norm(loads[pivot]), math.sqrt(2 * rates[pivot])
        columns.append(root * (loads @ direction) / (rates + rates[pivot]))
        loads = dger(-root, columns[-1], direction, a=loads, overwrite_a=True)
        loads[pivot] = 0
        diagonal = np.einsum("ij,ij->i", loads, loads) / rates
    return np.array(columns).T
