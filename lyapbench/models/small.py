"""The one small symmetric model, with its modes and its responses."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, cholesky, solve_triangular, svd
from scipy.linalg.lapack import dpotrf, dpstrf

from lyapbench.arrays import Floats

Cooling: TypeAlias = tuple[float, ...]  # A cooling has a coefficient for each film.

_NEGATIVE = 1e-6  # A diagonal entry may turn negative by this fraction of itself, through rounding alone.
_ROUNDING = 1e-14  # A stiffness that has cancelled to this fraction of its terms counts as zero.
_JOINED = 1e-11  # A film that cools some bodies by less than this fraction of its terms only joins them.
# If the shortest time constant is above this fraction of the longest, the faster `eigh` gives ten digits.
_EIGH_RANGE = 1e-6


class Modes(NamedTuple):
    """The columns of `vectors` turn K and E into diag(stiffnesses) and diag(capacities), slowest first.

    `loads` has a row for each mode and a column for each port. A mode without stiffness keeps its heat for
    ever, and one without capacity follows its input at once.
    """

    stiffnesses: Floats
    capacities: Floats
    loads: Floats
    vectors: Floats

    @property
    def decays(self) -> np.ndarray:
        """Which modes have both a stiffness and a capacity."""
        return (self.stiffnesses > 0) & (self.capacities > 0)

    @property
    def rates(self) -> Floats:
        """The rates of the modes that decay."""
        return self.stiffnesses[self.decays] / self.capacities[self.decays]

    def states(self, s: complex) -> np.ndarray:
        """Return the solution of (K + sE)x = port for each port, in the modes."""
        return self.loads / (self.stiffnesses + s * self.capacities)[:, None]

    def response(self, s: complex) -> np.ndarray:
        """Return the transfer function between all ports."""
        return self.loads.T @ self.states(s)

    def own_responses(self, points: np.ndarray) -> np.ndarray:
        """Return each port's own response, with a row for each s in `points`."""
        return 1 / (self.stiffnesses + points[:, None] * self.capacities) @ self.loads**2

    def step_weights(self, times: Floats) -> Floats:
        """Return each mode's response (1 − exp(−kt/e))/k to a unit step, with a row for each time t ≥ 0.

        k is the mode's stiffness, and e its capacity. The response is the ramp t/e for k = 0, and 1/k from
        t = 0 on for e = 0.
        """
        stiffnesses, capacities = self.stiffnesses, self.capacities
        with np.errstate(all="ignore"):
            ramps = np.where(capacities > 0, times[:, None] / capacities, np.inf)
            return np.where(stiffnesses > 0, -np.expm1(-stiffnesses * ramps) / stiffnesses, ramps)

    def step_response(
        self, times: Floats, outputs: slice = slice(None), inputs: slice = slice(None)
    ) -> Floats:
        """Return the responses to a unit step, as times × outputs × inputs."""
        C, B = self.loads[:, outputs].T, self.loads[:, inputs]
        responses = [C * weights @ B for weights in self.step_weights(times)]
        return np.reshape(responses, (len(times), len(C), B.shape[1]))


class SmallModel(NamedTuple):
    """The dense model Eẋ = −(K + ΣhF)x + ports·u. `films` is the stack of the matrices F.

    All matrices are symmetric and semidefinite, and K + E is definite.
    """

    K: Floats
    E: Floats
    films: Floats
    ports: Floats

    @property
    def order(self) -> int:
        return len(self.K)

    def stiffness(self, cooling: Sequence[float]) -> Floats:
        """Return K + ΣhF for the coefficients h in `cooling`."""
        return self.K + np.tensordot(cooling, self.films, 1) if any(cooling) else self.K

    def modes(self, cooling: Sequence[float] = (), middle: float = 0.0) -> Modes:
        """Return the modes under this cooling, or raise LinAlgError if K or E is indefinite.

        Diagonal matrices keep the order of their states. A caller that knows the geometric mean of the rates
        can give it as `middle`. That is over twice as fast, but no longer tells a very slow mode from a ramp.
        """
        fixed, turn = self.fixed(cooling)
        K, E = fixed.K, fixed.E
        if _is_diagonal(K) and _is_diagonal(E):
            if np.any(np.diag(K) < 0) or np.any(np.diag(E) < 0):
                raise LinAlgError("K or E is indefinite")
            stiffnesses, capacities, vectors = np.diag(K), np.diag(E), np.eye(self.order)
            return Modes(stiffnesses, capacities, fixed.ports, vectors if turn is None else turn)
        stiffnesses, capacities, vectors = _diagonalised(K, E, middle)
        return Modes(
            stiffnesses, capacities, vectors.T @ fixed.ports, vectors if turn is None else turn @ vectors
        )

    def fixed(self, cooling: Sequence[float]) -> tuple["SmallModel", Floats | None]:
        """Return the model with this cooling in K and no films, and the rotation that its states have had.

        A contact can join insulated bodies to one that is still insulated. Rounding would give that a leak,
        so the states of those bodies are rotated until it has a state of its own, with a row of exact zeros.
        The rotation is None if there was no need for one.
        """
        floats, no_films = np.flatnonzero(np.diag(self.K) == 0), self.films[:0]
        if len(floats) < 2 or not any(cooling):
            return SmallModel(self.stiffness(cooling), self.E, no_films, self.ports), None
        terms = sorted(
            zip(cooling, self.films, strict=True), key=lambda term: -term[0] * term[1][floats, floats].sum()
        )
        every, turn, K, E = floats, np.eye(self.order), self.K.copy(), self.E.copy()
        for h, film in terms:
            if not h:
                continue
            bodies = turn[:, floats]
            rotation, cooled = _null_space_last(bodies.T @ film @ bodies)
            for matrix in turn, K, K.T, E, E.T:
                matrix[:, floats] = matrix[:, floats] @ rotation
            term, floats = film.copy(), floats[cooled:]
            for matrix in term, term.T:
                matrix[:, every] = matrix[:, every] @ turn[np.ix_(every, every)]
            term[floats], term[:, floats] = 0, 0
            K += h * term
        return SmallModel((K + K.T) / 2, (E + E.T) / 2, no_films, turn.T @ self.ports), turn

    def states(self, s: complex, cooling: Sequence[float]) -> np.ndarray:
        """Solve (K + ΣhF + sE)x = port for each port, although the states' energies lie far apart.

        A complex matrix is first scaled to a unit diagonal. A real one goes to Cholesky, which needs no
        scaling, and raises LinAlgError if the matrix is not definite.
        """
        matrix = self.stiffness(cooling) + s * self.E
        if not self.order:
            return self.ports.astype(matrix.dtype)
        if np.iscomplexobj(matrix):
            lengths = np.sqrt(np.abs(np.diag(matrix)))[:, None]
            return np.linalg.solve(matrix / lengths / lengths.T, self.ports / lengths) / lengths
        return definite_solve(matrix, self.ports)

    def projected(self, vectors: Floats, capacities: Floats) -> "SmallModel":
        """Return the model on the columns of `vectors`, which must turn E into diag(`capacities`)."""
        K, films = (vectors.T @ matrix @ vectors for matrix in (self.K, self.films))
        return SmallModel((K + K.T) / 2, np.diag(capacities), (films + films.mT) / 2, vectors.T @ self.ports)

    def in_modes(self, modes: Modes) -> "SmallModel":
        """Return the model in these `modes`, which are those of K and E without the films."""
        films = modes.vectors.T @ self.films @ modes.vectors
        K, E = np.diag(modes.stiffnesses), np.diag(modes.capacities)
        return SmallModel(K, E, (films + films.mT) / 2, modes.loads)

    def leading(self, order: int) -> "SmallModel":
        """Return the model of the first `order` states."""
        K, E, films = (matrix[..., :order, :order] for matrix in (self.K, self.E, self.films))
        return SmallModel(K, E, films, self.ports[:order])

    def coordinates(self, state: Floats, modes: Modes, cooling: Sequence[float] = ()) -> Floats:
        """Return a state's coordinates in the `modes` of this cooling.

        They come from products in K + sE at the slowest rate, since E alone hardly sees the fast modes, and
        K alone misses those of insulated bodies.
        """
        s = modes.rates.min() if modes.decays.any() else 1.0
        image = self.stiffness(cooling) @ state + s * (self.E @ state)
        return modes.vectors.T @ image / (modes.stiffnesses + s * modes.capacities)


def definite_solve(matrix: Floats, loads: Floats) -> Floats:
    """Solve with a symmetric matrix, which is overwritten. Raise LinAlgError if it is not definite."""
    return cho_solve(cho_factor(matrix.T, overwrite_a=True, check_finite=False), loads, check_finite=False)


def logarithmic_grid(low: float, high: float, per_decade: float) -> Floats:
    """Return points from `low` to `high`, both included, with at least `per_decade` in each power of ten."""
    return np.geomspace(low, high, 1 + math.ceil(per_decade * (math.log10(high) - math.log10(low))))


def _null_space_last(matrix: Floats) -> tuple[Floats, int]:
    """Return a rotation whose last columns span a semidefinite matrix's null space, and the matrix's rank.

    Where the null space is that of zero rows, the rotation only reorders.
    """
    touched = np.flatnonzero(np.diag(matrix) > 0)
    lengths = np.sqrt(np.diag(matrix)[touched])[:, None]
    sizes, directions = np.linalg.eigh(matrix[np.ix_(touched, touched)] / lengths / lengths.T)
    rotation, rank = np.eye(len(matrix)), int(np.count_nonzero(sizes > _JOINED))
    if rank < len(touched):
        null = directions[:, : len(touched) - rank] / lengths
        rotation[np.ix_(touched, touched)] = np.linalg.qr(null, mode="complete")[0][:, ::-1]
    return rotation[:, np.argsort(np.diag(matrix) <= 0, kind="stable")], rank


def _is_diagonal(matrix: Floats) -> bool:
    return np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix))


def _diagonalised(stiffness: Floats, mass: Floats, middle: float) -> tuple[Floats, Floats, Floats]:
    """Return the stiffnesses, capacities and vectors of the modes.

    A mode without capacity has the stiffness one. Zero rows of K or E stay exact.
    """
    floats, root = np.diag(stiffness) == 0, _semidefinite_root(mass)
    count, rank = int(np.count_nonzero(floats)), int(np.count_nonzero(root.any(axis=0)))
    if not count:
        return _decaying_modes(stiffness, root, rank, middle)
    # The states with zero rows in K are modes already, and the others are made orthogonal to them in E. An
    # eigensolver would mix them by rounding, and a film would then seem to cool bodies that it misses.
    vectors = np.zeros_like(mass)
    lower = cholesky(mass[np.ix_(floats, floats)], lower=True)
    vectors[floats, :count] = solve_triangular(lower.T, np.eye(count))
    if floats.all():
        return np.zeros(count), np.ones(count), vectors
    overlaps = cho_solve((lower, True), mass[np.ix_(floats, ~floats)])
    root = root[~floats] - overlaps.T @ root[floats]
    stiffnesses, capacities, rest = _decaying_modes(
        stiffness[np.ix_(~floats, ~floats)], root, rank - count, middle
    )
    vectors[floats, count:], vectors[~floats, count:] = -overlaps @ rest, rest
    return np.append(np.zeros(count), stiffnesses), np.append(np.ones(count), capacities), vectors


def _decaying_modes(
    stiffness: Floats, root: Floats, rank: int, middle: float
) -> tuple[Floats, Floats, Floats]:
    """Return the modes of a K without zero rows, and of E = root·rootᵀ, which has this `rank`.

    The modes have norm one in K + sE, where s is `middle` unless that leaves the matrix singular.
    """
    k, e = np.diag(stiffness), np.einsum("ij,ij->i", root, root)
    rates = k[(k > 0) & (e > 0)] / e[(k > 0) & (e > 0)]
    shift = middle
    lower, failed = dpotrf(stiffness + shift * (root @ root.T) if shift else stiffness, lower=True)
    if failed or np.any(np.diag(lower) ** 2 < _ROUNDING * k):
        shift = middle or (rates.min() if len(rates) else 1.0)
        lower = cholesky(stiffness + shift * root @ root.T, lower=True)
    ratio = solve_triangular(lower, root, lower=True)
    # An SVD of the root loses √κ of the fastest mode's digits, where `eigh` loses κ. The diagonals show most
    # of the models for which that matters, and the eigenvalues show the rest.
    is_stiff = not len(rates) or rates.min() < _EIGH_RANGE * rates.max() or shift > 0
    if middle or not is_stiff:
        capacities, directions = (part[..., ::-1] for part in np.linalg.eigh(ratio @ ratio.T))
    if not middle and (is_stiff or not capacities[-1] > _EIGH_RANGE * capacities[0]):
        directions, roots, _ = stable_svd(ratio)
        capacities = roots**2
    capacities[max(rank, 0) :] = 0
    stiffnesses = 1 - shift * capacities
    if stiffnesses.min() < -_NEGATIVE:
        raise LinAlgError("K is indefinite")
    return (
        np.where(stiffnesses > _ROUNDING, stiffnesses, 0),
        capacities,
        solve_triangular(lower.T, directions),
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
