"""Films, the terms hF that cool a model, and the choices of their coefficients h at which it is checked."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from lyapbench.arrays import Floats, Matrix

Cooling: TypeAlias = tuple[float, ...]  # A cooling has a coefficient for each film.

MOST_FILMS_FOR_ALL_CORNERS = 5
_DECADES_ABOVE_ZERO = 7  # A range that starts at zero is sampled over this many decades, and at zero.
_ON_AN_END = 0.3  # A coefficient of a random cooling lies on an end of its range with this probability.
_PARTS_OF_A_LEADER = 3  # A film is the strongest once in each of so many parts of its range.


class Film(NamedTuple):
    """The term h·matrix that is added to K, for any h from `low` to `high`."""

    matrix: Matrix
    low: float
    high: float


def middle_cooling(films: Sequence[Film]) -> Cooling:
    """Return the cooling at the middle of each film's range, on a logarithmic scale."""
    return tuple(_coefficient(film, 0.5) for film in films)


def checked_coolings(films: Sequence[Film], seed: int) -> list[Cooling]:
    """Return the corners of the films' ranges, and random coolings that differ from seed to seed.

    With many films there are too many corners. Those are then taken where all films, or all but one, are at
    the same end, and random ones stand for the rest.
    """
    random, count = np.random.default_rng(seed), len(films)
    if count <= MOST_FILMS_FOR_ALL_CORNERS:
        corners = np.array(list(itertools.product((0, 1), repeat=count)))
    else:
        single = np.vstack([np.zeros(count), np.eye(count)])
        corners = np.vstack([single, 1 - single, random.integers(0, 2, (2 * count, count))])
    # Each film's range is cut into as many parts as there are samples, and each part gets one.
    samples = 2 * count + 4
    inside = (random.random((samples, count)).argsort(axis=0) + random.random((samples, count))) / samples
    ends = (random.random(inside.shape) < _ON_AN_END) & (count > 1)
    places = np.vstack([corners, np.where(ends, inside.round(), inside), *_led_by_one_film(count, random)])
    return list(dict.fromkeys(tuple(map(_coefficient, films, row)) for row in places))


def _led_by_one_film(count: int, random: np.random.Generator) -> Iterator[Floats]:
    """Yield places in the ranges of `count` films, at which each film in turn is stronger than the others.

    A film shapes the field most where no stronger one takes the heat first. Independent samples seldom leave
    all other films weak, so they miss the coolings at which a small model is worst.
    """
    if count == 1:  # A single film is the strongest in every sample already.
        return
    for leader, part in itertools.product(range(count), range(_PARTS_OF_A_LEADER)):
        level = (part + random.random()) / _PARTS_OF_A_LEADER
        places = level * random.random(count) * (random.random(count) > _ON_AN_END)
        places[leader] = level
        yield places


def _coefficient(film: Film, place: float) -> float:
    """Return the coefficient at a `place` from 0 to 1 in the film's range, on a logarithmic scale."""
    if place in (0, 1) or film.low == film.high:
        return film.high if place else film.low
    low = film.low or film.high / 10**_DECADES_ABOVE_ZERO
    return float(low * (film.high / low) ** place)
