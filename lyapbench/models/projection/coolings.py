"""The search for the cooling at which a model is worst."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError

from lyapbench.arrays import Floats
from lyapbench.models.full import Film, FullModel
from lyapbench.models.projection.basis import Basis
from lyapbench.models.small import Cooling, SmallModel, definite_solve, logarithmic_grid

STARTS = 8  # A search starts from so many random coolings, and from as many that were the worst before.
_LEVELS_PER_DECADE = 3
_STRIDES = 4  # A search along one film crosses its range in so many steps, and then tries the levels between.
_ON_AN_END = 0.4  # A coefficient of a random cooling lies on an end of its range with this probability.
_BUCKETS, _BUCKETS_OF_A_FILM = 128, 32
# Conduction resists a smooth residual far less than K's diagonal says, so each of these shares of it is
# tried.
_CONDUCTION = 1, 1e-3

Error: TypeAlias = Callable[[Floats, Cooling], float]


class Coolings:
    """The coolings that are searched. Each film has `levels`, which are evenly spaced on a logarithmic scale.

    Below its entry of `faint`, a film has only the lower end of its range.
    """

    def __init__(self, films: Sequence[Film], faint: Floats) -> None:
        self.levels = [
            np.unique([low, *logarithmic_grid(min(max(low, least), high) or high, high, _LEVELS_PER_DECADE)])
            for (_, low, high), least in zip(films, faint, strict=True)
        ]
        self.weakest, self.middle, self.strongest = (self._at([place] * len(films)) for place in (0, 0.5, 1))

    @property
    def extremes(self) -> list[Cooling]:
        """The coolings with the slowest and the fastest rates.

        An insulated body is slowest under one faint film.
        """
        faintest = [
            (*self.weakest[:film], float(levels[1]), *self.weakest[film + 1 :])
            for film, levels in enumerate(self.levels)
            if not any(self.weakest)
        ]
        return [self.weakest, self.strongest, *faintest]

    def drawn(self, count: int, seed: int) -> list[Cooling]:
        """Return up to `count` random coolings.

        In every other one, a film is stronger than the rest. A film shapes the field most where no stronger
        one takes the heat first, and independent draws seldom leave all others weak.
        """
        random, films = np.random.default_rng(seed), len(self.levels)
        # Each film's range is cut into as many parts as there are coolings, and each part gets one.
        places = (random.random((count, films)).argsort(axis=0) + random.random((count, films))) / count
        places = np.where((random.random(places.shape) < _ON_AN_END) & (films > 1), places.round(), places)
        for number, row in enumerate(places[1::2] if films else ()):
            leader = (seed + number) % films
            row *= np.where(np.arange(films) == leader, 1, row[leader] * random.integers(0, 2, films))
        return list(dict.fromkeys(map(self._at, places)))

    def worst(self, model: SmallModel, s: float, error: Error, starts: Sequence[Cooling]) -> Cooling:
        """Return the worst cooling that is found by changing one film at a time, from the worst of `starts`.

        `error` is given the matrix K + ΣhF + sE of the small `model`, which it may overwrite, and the
        cooling.
        """

        def error_of(matrix: Floats, cooling: Cooling) -> float:
            try:
                return error(matrix, cooling)
            except LinAlgError:  # Rounding has spoilt the model here, which the caller will measure.
                return math.inf

        errors = {
            cooling: error_of(model.stiffness(cooling) + s * model.E, cooling)
            for cooling in dict.fromkeys(starts)
        }
        worst = max(errors, key=errors.__getitem__)
        for film, levels in enumerate(self.levels):
            rest = model.stiffness((*worst[:film], 0, *worst[film + 1 :])) + s * model.E
            stride = max(math.ceil((len(levels) - 1) / _STRIDES), 1)
            places = [*range(0, len(levels) - 1, stride), len(levels) - 1]
            while stride:
                for h in levels.take(places, mode="clip").tolist():
                    if (cooling := (*worst[:film], h, *worst[film + 1 :])) not in errors:
                        errors[cooling] = error_of(rest + h * model.films[film], cooling)
                before, worst = worst, max(errors, key=errors.__getitem__)
                place, stride = int(np.searchsorted(levels, worst[film])), stride // 2
                # An end of the range that was the worst already is seldom beaten from close by.
                is_settled = worst == before and place in (0, len(levels) - 1)
                places = [] if is_settled else [place - stride, place + stride]
        return worst

    def _at(self, places: Iterable[float]) -> Cooling:
        """Return the cooling at a place from 0 to 1 in each film's range."""
        pairs = zip(self.levels, places, strict=True)
        return tuple(float(levels[round(place * (len(levels) - 1))]) for levels, place in pairs)


class ResidualNorms:
    """Estimates a basis's error at any s and cooling from its residual, without any long vector.

    The residual port − (K + ΣhF + sE)Vy is affine in s and in the coefficients, so its parts are computed
    once. To keep them short, rows that are alike are summed with random signs, which preserves norms on
    average. The norm is that of the inverse diagonal of K + ΣhF + sE. It only says where to sample.
    """

    def __init__(self, full: FullModel, basis: Basis, slowest: float) -> None:
        K, size = sparse.csr_array(full.equation.A), full.equation.size
        E = sparse.eye_array(size, format="csr") if full.equation.E is None else full.equation.E
        matrices = [K, E, *(film.matrix for film in full.films)]
        diagonals = np.abs([matrix.diagonal() for matrix in matrices])
        sizes = diagonals[0] + slowest * diagonals[1]
        buckets = _buckets(diagonals / sizes, [film.high for film in full.films])
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size)
        summing = sparse.csr_array((signs / np.sqrt(sizes), (buckets, np.arange(size))))

        self._basis, self._measure = basis, full.ports.measure
        self._diagonals = np.array([np.bincount(buckets, row) for row in diagonals / sizes]) / np.bincount(
            buckets
        )
        self._loads = summing @ full.ports.vectors.T
        # A film touches few buckets, so only the rows that are not zero are kept.
        parts = sparse.vstack([summing @ matrix for matrix in matrices], format="csr")
        kept = np.flatnonzero(np.diff(parts.indptr))
        self._parts, (self._terms, rows) = parts[kept], np.divmod(kept, len(self._loads))
        self._gathering = sparse.csr_array(
            (np.ones(len(kept)), (rows, np.arange(len(kept)))), (len(self._loads), len(kept))
        )
        self._images = np.zeros((len(kept), 0))

    def suspect(self, s: float, coolings: Coolings, starts: Sequence[Cooling], turn: int) -> Cooling:
        """Return the cooling at which the residual is largest for the real s, beside the ports' scales.

        The norms take turns, and `turn` counts the searches.
        """
        if (known := self._images.shape[1]) < len(self._basis):
            self._images = np.hstack([self._images, self._basis.images(self._parts, known)])
            self._images[self._terms == 0, : self._basis.floating] = 0
        model, conduction = self._basis.model, _CONDUCTION[turn % len(_CONDUCTION)]

        def estimate(matrix: Floats, cooling: Cooling) -> float:
            states, weights = definite_solve(matrix, model.ports), np.array([1.0, s, *cooling])
            residuals = self._loads - self._gathering @ (weights[self._terms, None] * (self._images @ states))
            weights[0] = conduction
            scales = self._measure.scales(np.sum(model.ports * states, axis=0), cooling)
            return float(np.max(1 / (weights @ self._diagonals) @ residuals**2 / scales))

        return coolings.worst(model, s, estimate, starts)


def _buckets(diagonals: Floats, highs: Sequence[float]) -> np.ndarray:
    """Number the rows so that those with one number have the same strongest film, and like ratios to K.

    `diagonals` has those of K, E and the films, each divided by the size of its row.
    """
    strengths = diagonals[2:] * np.array(highs)[:, None]
    groups = np.where(strengths.any(axis=0), 1 + strengths.argmax(axis=0), 0)
    buckets, first = np.zeros(len(groups), dtype=int), 0
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        rows = rows[np.argsort(diagonals[1 + group, rows], kind="stable")]
        count = min(_BUCKETS_OF_A_FILM if group else _BUCKETS, len(rows))
        buckets[rows] = first + np.arange(len(rows)) * count // len(rows)
        first += count
    return buckets
