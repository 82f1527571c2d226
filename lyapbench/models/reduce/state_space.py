"""The dense models that balanced truncation goes between, the balancing, and how far their responses differ.

A modal model is balanced exactly, by the square-root method.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, schur, solve_triangular
from scipy.linalg.blas import dger

from lyapbench.arrays import EPSILON, Floats
from lyapbench.models.small import logarithmic_grid, stable_svd

ACCURATE = 1e-2  # A step response or a field with this relative error counts as right.
STIFF = 1e4  # Up to this ratio of its rates, a model's poles have twelve digits from A alone.
_TIMES_PER_DECADE = 16
_EARLY, _MARGIN = 300, 30  # The times pass the shortest and the longest time constant by these factors.
# Step responses are poor if they are wrong for longer than this fraction of the slowest time constant,
# or over more than half of the decades between the fastest and the slowest.
_LATE = 1e-2


class ModalModel(NamedTuple):
    """The model ẋ = −diag(rates)·x + Bu and y = Cx. The rates are positive, and ascend."""

    rates: Floats
    B: Floats
    C: Floats

    def response(self, frequencies: Floats) -> np.ndarray:
        """Return C(iω + diag(rates))⁻¹B for each ω in `frequencies`."""
        weights = 1 / (self.rates + 1j * frequencies[:, None])
        return np.array(
            [self.C * each.real @ self.B + 1j * (self.C * each.imag @ self.B) for each in weights]
        )

    def frequencies(self, per_decade: float, margin: float) -> Floats:
        """Return zero, and a logarithmic grid that passes the rates by the factor `margin` at both ends."""
        return np.append(0.0, logarithmic_grid(self.rates[0] / margin, self.rates[-1] * margin, per_decade))

    @property
    def collocated_gain(self) -> float:
        """√(‖BᵀΛ⁻¹B‖·‖CΛ⁻¹Cᵀ‖) for Λ = diag(rates), which is the steady gain if C = Bᵀ.

        The projection's error and rounding scale with it.
        """
        roots = np.sqrt(self.rates)
        return largest_gain(self.B.T / roots) * largest_gain(self.C / roots)


class StateSpace(NamedTuple):
    """The model ẋ = Ax + Bu and y = Cx + Du, with a regular A, which has the sign of −K.

    A decomposition of A loses ε‖A‖, which the slow modes of a stiff model would feel. So those are taken from
    a decomposition of A⁻¹.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    def response(self, frequencies: Floats) -> np.ndarray:
        """Return C(iω − A)⁻¹B + D for each ω in `frequencies`."""
        if self._is_symmetric:
            poles, vectors = self._eigenpairs()
            modal = ModalModel(-poles, np.linalg.solve(vectors, self.B), self.C @ vectors)
            responses = modal.response(frequencies)
        else:  # Eigenvectors may be nearly dependent here, which a Schur form does not mind.
            inverse, middle = self._inverse()
            responses = np.empty((len(frequencies), *self.D.shape), dtype=complex)
            is_low = (frequencies > 0) & (frequencies < middle)
            responses[~is_low] = _resolvents(self.A, self.B, self.C, 1j * frequencies[~is_low])
            if is_low.any():  # (s − A)⁻¹ = −(1/s − A⁻¹)⁻¹A⁻¹/s
                points = 1 / (1j * frequencies[is_low])
                responses[is_low] = (
                    -_resolvents(inverse, inverse @ self.B, self.C, points) * points[:, None, None]
                )
        responses[frequencies == 0] = self.C @ np.linalg.solve(-self.A, self.B)
        return responses + self.D

    def step_response(self, times: Floats) -> Floats:
        """Return the unit step responses, as times × outputs × inputs, for a stable A with simple poles."""
        poles, vectors = self._eigenpairs()
        B, C = np.linalg.solve(vectors, self.B), self.C @ vectors
        return np.array([(C * (np.expm1(poles * time) / poles) @ B).real + self.D for time in times])

    def slowest_rate(self) -> float:
        """Return minus the largest real part of a pole, which is positive if A is stable."""
        return float(-self._eigenpairs()[0].real.max())

    @property
    def _is_symmetric(self) -> bool:
        return np.array_equal(self.A, self.A.T)

    def _inverse(self) -> tuple[Floats, float]:
        """Return A⁻¹, and the rate below which it is the more exact. That is zero unless A is stiff."""
        try:
            inverse = np.linalg.inv(self.A).astype(float)
        except np.linalg.LinAlgError:
            return self.A, 0.0
        fastest, slowest = np.abs(self.A).max(), 1 / np.abs(inverse).max()
        return inverse, math.sqrt(fastest) * math.sqrt(slowest) * (fastest > STIFF * slowest)

    def _eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        decomposed: Any = np.linalg.eigh if self._is_symmetric else np.linalg.eig
        (poles, vectors), (inverse, middle) = decomposed(self.A), self._inverse()
        if not middle:
            return poles, vectors
        # The two sets meet in a wide gap near the middle, so that no pole is in both or in neither.
        sizes = np.sort(np.append(np.abs(poles), [middle / 10, middle * 10]))
        sizes = sizes[(sizes >= middle / 10) & (sizes <= middle * 10)]
        is_fast = np.abs(poles) > sizes[np.argmax(sizes[1:] / sizes[:-1])]
        constants, slow_vectors = decomposed(inverse)
        slow = np.argsort(-np.abs(constants))[: np.count_nonzero(~is_fast)]
        return np.append(1 / constants[slow], poles[is_fast]), np.hstack(
            [slow_vectors[:, slow], vectors[:, is_fast]]
        )


def _resolvents(A: Floats, B: Floats, C: Floats, points: np.ndarray) -> np.ndarray:
    """Return C(s − A)⁻¹B for each s in `points`."""
    triangle, rotation = schur(A, output="complex")
    B, C, identity = rotation.conj().T @ B, C @ rotation, np.eye(len(A))
    found = [C @ solve_triangular(s * identity - triangle, B, check_finite=False) for s in points]
    return np.reshape(found, (len(points), len(C), B.shape[1]))


def largest_gain(responses: np.ndarray) -> float:
    """Return the 2-norm of a matrix, or the largest of those in a stack."""
    return float(np.linalg.svd(responses, compute_uv=False).max(initial=0))


class StepResponses:
    """The step responses of the `full` model, to compare reduced ones with.

    An error is relative to √(zᵢzⱼ). zₐ is port a's own step response plus its entry of `feedthrough`, which
    lists the inputs and then the outputs. Responses that are wrong beyond the time `late` are poor.
    """

    def __init__(self, full: ModalModel, feedthrough: Floats) -> None:
        rates, B, C = full
        self._times = logarithmic_grid(1 / (_EARLY * rates[-1]), _MARGIN / rates[0], _TIMES_PER_DECADE)
        weights = -np.expm1(-np.outer(self._times, rates)) / rates
        roots = np.sqrt(weights @ np.hstack([B, C.T]) ** 2 + feedthrough)
        self._scales = roots[:, B.shape[1] :, None] * roots[:, None, : B.shape[1]]
        self._responses = np.array([C * row @ B for row in weights])
        self.late = min(_LATE / rates[0], (rates[0] * rates[-1]) ** -0.5)

    def accurate_from(self, reduced: StateSpace, error: float = ACCURATE) -> float:
        """Return the time from which every step response of `reduced` is off by at most this `error`.

        The time is 0 if that holds at all sampled times, and infinite if it fails at the last.
        """
        errors = np.abs(reduced.step_response(self._times) - self._responses)
        wrong = np.flatnonzero(~np.all(errors <= error * self._scales, axis=(1, 2)))
        return float(np.append(self._times, math.inf)[wrong[-1] + 1]) if len(wrong) else 0.0


def field_error(full: ModalModel, reduced: StateSpace, states: Floats) -> float:
    """Return the worst relative error of an input's steady field in the `reduced` model, in E's norm.

    Column j of `states` is the reduced state j in the modes of `full`, which are orthonormal in E.
    """
    exact = full.B / full.rates[:, None]
    errors = np.linalg.norm(states @ np.linalg.solve(-reduced.A, reduced.B) - exact, axis=0)
    sizes = np.linalg.norm(exact, axis=0)
    return float(np.max(errors[sizes > 0] / sizes[sizes > 0], initial=0))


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
