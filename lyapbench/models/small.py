"""Dense models: a symmetric one in its modes, and a general one in state-space form."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, schur, solve_triangular, svd
from scipy.linalg.lapack import dpotrf, dpstrf

from lyapbench.arrays import Floats

_NEGATIVE = 1e-6  # A diagonal entry may turn negative by this fraction of itself, through rounding alone.
_ROUNDING = 1e-14  # A stiffness that has cancelled to this fraction of its terms counts as zero.
# If the shortest time constant is above this fraction of the longest, the faster `eigh` gives ten digits.
_EIGH_RANGE = 1e-6


class Modes(NamedTuple):
    """The columns of `vectors` turn K and E into diag(stiffnesses) and diag(capacities), slowest first.

    A mode without stiffness keeps its heat for ever, and one without capacity follows its input at once.
    """

    stiffnesses: Floats
    capacities: Floats
    vectors: Floats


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
    """The model ẋ = Ax + Bu and y = Cx + Du. Unlike the equation's A, this one has the sign of −K."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    def response(self, frequencies: Floats) -> np.ndarray:
        """Return C(iω − A)⁻¹B + D for each ω in `frequencies`."""
        if np.array_equal(self.A, self.A.T):
            poles, vectors = self._eigenpairs()
            responses = ModalModel(-poles, vectors.T @ self.B, self.C @ vectors).response(frequencies)
        else:  # Eigenvectors may be nearly dependent here, which a Schur form does not mind.
            triangle, rotation = schur(self.A, output="complex")
            B, C, identity = rotation.conj().T @ self.B, self.C @ rotation, np.eye(len(self.A))
            shifted = (1j * omega * identity - triangle for omega in frequencies)
            responses = np.array([C @ solve_triangular(matrix, B, check_finite=False) for matrix in shifted])
        # Either form loses ε‖A‖, which the steady state of a stiff model would feel.
        responses[frequencies == 0] = self.C @ np.linalg.solve(-self.A, self.B)
        return responses + self.D

    def step_response(self, times: Floats) -> Floats:
        """Return the unit step responses, as times × outputs × inputs, for a stable A with simple poles."""
        poles, vectors = self._eigenpairs()
        B, C = np.linalg.solve(vectors, self.B), self.C @ vectors
        return np.array([(C * (np.expm1(poles * time) / poles) @ B).real + self.D for time in times])

    def slowest_rate(self) -> float:
        """Return minus the largest real part of a pole, which is positive if A is stable."""
        poles = np.linalg.eigvalsh(self.A) if np.array_equal(self.A, self.A.T) else np.linalg.eigvals(self.A)
        return float(-poles.real.max())

    def _eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.A) if np.array_equal(self.A, self.A.T) else np.linalg.eig(self.A)


def logarithmic_grid(low: float, high: float, per_decade: float) -> Floats:
    """Return points from `low` to `high`, both included, with at least `per_decade` in each power of ten."""
    return np.geomspace(low, high, 1 + math.ceil(per_decade * (math.log10(high) - math.log10(low))))


def largest_gain(responses: np.ndarray) -> float:
    """Return the 2-norm of a matrix, or the largest of those in a stack."""
    return float(np.linalg.svd(responses, compute_uv=False).max(initial=0))


def step_weights(stiffnesses: Floats, capacities: Floats, times: Floats) -> Floats:
    """Return each mode's response (1 − exp(−kt/e))/k to a unit step, with a row for each time t ≥ 0.

    k is the mode's stiffness, and e its capacity. The response is the ramp t/e for k = 0, and 1/k from t = 0
    on for e = 0.
    """
    with np.errstate(all="ignore"):
        ramps = np.where(capacities > 0, times[:, None] / capacities, np.inf)
        return np.where(stiffnesses > 0, -np.expm1(-stiffnesses * ramps) / stiffnesses, ramps)


def modes(stiffness: Floats, mass: Floats) -> Modes:
    """Diagonalise a semidefinite K and E whose sum is definite. Raise LinAlgError if they are not so.

    A mode without capacity has the stiffness one. Zero rows of K or E stay exact.
    """
    floats, root = np.diag(stiffness) == 0, _semidefinite_root(mass)
    count, rank = int(np.count_nonzero(floats)), int(np.count_nonzero(root.any(axis=0)))
    if not count:
        return _decaying_modes(stiffness, root, rank)
    # The states with zero rows in K are modes already, and the others are made orthogonal to them in E. An
    # eigensolver would mix them by rounding, and a film would then seem to cool bodies that it misses.
    vectors = np.zeros_like(mass)
    lower = cholesky(mass[np.ix_(floats, floats)], lower=True)
    vectors[floats, :count] = solve_triangular(lower.T, np.eye(count))
    if floats.all():
        return Modes(np.zeros(count), np.ones(count), vectors)
    overlaps = cho_solve((lower, True), mass[np.ix_(floats, ~floats)])
    root = root[~floats] - overlaps.T @ root[floats]
    rest = _decaying_modes(stiffness[np.ix_(~floats, ~floats)], root, rank - count)
    vectors[floats, count:], vectors[~floats, count:] = -overlaps @ rest.vectors, rest.vectors
    return Modes(
        np.append(np.zeros(count), rest.stiffnesses), np.append(np.ones(count), rest.capacities), vectors
    )


def _decaying_modes(stiffness: Floats, root: Floats, rank: int) -> Modes:
    """Return the modes of a K without zero rows, and of E = root·rootᵀ, which has this `rank`.

    The modes have norm one in K + sE, where s is 0 if K is definite.
    """
    k, e = np.diag(stiffness), np.einsum("ij,ij->i", root, root)
    rates = k[(k > 0) & (e > 0)] / e[(k > 0) & (e > 0)]
    shift, (lower, failed) = 0.0, dpotrf(stiffness, lower=True)
    if failed or np.any(np.diag(lower) ** 2 < _ROUNDING * k):
        shift = rates.min() if len(rates) else 1.0
        lower = cholesky(stiffness + shift * root @ root.T, lower=True)
    ratio = solve_triangular(lower, root, lower=True)
    # An SVD of the root loses √κ of the fastest mode's digits, where `eigh` loses κ. The diagonals show most
    # of the models for which that matters, and the eigenvalues show the rest.
    is_stiff = not len(rates) or rates.min() < _EIGH_RANGE * rates.max() or shift > 0
    if not is_stiff:
        capacities, directions = (part[..., ::-1] for part in np.linalg.eigh(ratio @ ratio.T))
    if is_stiff or not capacities[-1] > _EIGH_RANGE * capacities[0]:
        directions, roots, _ = stable_svd(ratio)
        capacities = roots**2
    capacities[max(rank, 0) :] = 0
    stiffnesses = 1 - shift * capacities
    if stiffnesses.min() < -_NEGATIVE:
        raise LinAlgError("K is indefinite")
    return Modes(
        np.where(stiffnesses > _ROUNDING, stiffnesses, 0), capacities, solve_triangular(lower.T, directions)
    )


def stable_svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the thin SVD, by LAPACK's fast driver or, in the rare case that it fails, by the slow one."""
    try:
        return svd(matrix, full_matrices=False)
    except LinAlgError:
        return svd(matrix, full_matrices=False, lapack_driver="gesvd")


def _semidefinite_root(matrix: Floats) -> Floats:
    """Return a square R with RRᵀ = matrix. Its last columns are zero if the matrix is singular."""
    squares = np.diag(matrix)
    lengths = np.sqrt(np.where(squares > 0, squares, 1))
    upper, pivots, rank, _ = dpstrf(matrix / lengths / lengths[:, None])
    root = np.zeros_like(matrix)
    root[pivots - 1, :rank] = np.triu(upper[:rank]).T
    root *= lengths[:, None]
    if np.any(np.sum(root**2, axis=1) - squares > _NEGATIVE * np.abs(squares)):
        raise LinAlgError("E is indefinite")
    return root
