"""Random thermal models, and a search for the time and cooling at which a small model of one is worst.

`python tests/models/random_models.py FIRST LAST` counts the outcomes for the seeds from FIRST up to LAST.
"""

import sys
import warnings
from collections import Counter
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from lyapbench import ConvergenceWarning, InputError, compact_model, reduce_model


class Case(NamedTuple):
    """`conduction` has rows that sum to zero, and K is that plus `leak`. `saved` may be rounded."""

    conduction: np.ndarray
    leak: np.ndarray
    saved: np.ndarray
    E: np.ndarray
    B: np.ndarray
    C: np.ndarray | None
    films: dict
    options: dict


def chain(conductances):
    links = np.diff(np.eye(len(conductances) + 1), axis=0)
    return links.T * conductances @ links


def line(lengths, conductivities=1.0, capacities=1.0):
    """K and the consistent E of linear elements."""
    ends = np.abs(np.diff(np.eye(len(lengths) + 1), axis=0))
    masses = lengths * capacities / 6
    return chain(conductivities / lengths), ends.T * masses @ ends + np.diag(masses @ ends)


def brick(*axes):
    """K and E of a mesh of bricks from those of its `axes`, of which the last may have layers."""
    masses = [mass for _, mass, _ in axes]
    weighted = [*masses[:-1], axes[-1][2]]
    K = sum(reduce(np.kron, [*weighted[:at], axis[0], *weighted[at + 1 :]]) for at, axis in enumerate(axes))
    return K, reduce(np.kron, masses)


def axis(lengths, conductivities=1.0, capacities=1.0):
    return *line(lengths, conductivities, capacities), line(lengths, 1.0, conductivities)[1]


def face(sides, end, depth, part=slice(None)):
    """The mass matrix of the first or last face of a brick, over a `part` of its first side."""
    covered = np.zeros(len(sides[0]))
    covered[part] = 1
    masses = [line(sides[0], 1.0, covered)[1], *(line(side)[1] for side in sides[1:])]
    return reduce(np.kron, [*masses, np.diag(np.eye(depth + 1)[end])])


def rounded(matrix, digits):
    """The matrix with so many digits, or in single precision."""
    if digits == "single":
        return matrix.astype(np.float32).astype(float)
    return np.array([float(f"{value:.{digits - 1}e}") for value in matrix.ravel()]).reshape(matrix.shape)


def ladder(random):
    size = random.integers(3, 16)
    capacities = 10 ** random.uniform(-4, 2, size)
    capacities = np.sort(capacities) if random.random() < 0.7 else capacities
    capacities[:-1] *= random.random(size - 1) > 0.3 * (random.random() < 0.3)
    nodes = [np.diag(np.eye(size)[node]) for node in (-1, *random.integers(0, size, 3))]
    return chain(10 ** random.uniform(0, 2, size - 1)), np.diag(capacities), nodes, np.eye(size)[:, :1]


def layers(random):
    count = random.integers(1, 6)
    cells = random.integers(1, 7 if count > 2 else 12, count)
    lengths = np.repeat(10 ** random.uniform(-4.7, -2, count) / cells, cells)
    return lengths, *(
        np.repeat(10 ** random.uniform(*ends, count), cells) for ends in ((-0.7, 2.6), (5.7, 6.6))
    )


def stack(random):
    K, E = line(*layers(random))
    ends = [np.diag(np.eye(len(K))[end]) for end in (-1, 0)]
    return K, np.diag(E.sum(axis=1)) if random.random() < 0.5 else E, ends, np.eye(len(K))[:, :1]


def mesh(random):
    depth = [values[: random.integers(2, 7)] for values in layers(random)]
    depth = [values[: min(map(len, depth))] for values in depth]
    counts = [random.integers(8, 20)] if random.random() < 0.6 else random.integers(3, 5, 2)
    sides = [np.full(count, 10 ** random.uniform(-2, -1) / count) for count in counts]
    K, E = brick(*map(axis, sides), axis(*depth))
    halves, layer = (slice(counts[0] // 2), slice(counts[0] // 2, None)), len(depth[0])
    faces = [face(sides, end, layer, half) for end in (-1, 0) for half in halves]
    heated = face(sides, 0, layer, slice(1)).sum(axis=1, keepdims=True)
    return K, np.diag(E.sum(axis=1)) if random.random() < 0.3 else E, faces, heated / heated.sum()


def bodies(random):
    """Two bodies, of which the first film is the contact."""
    (K, E, ends, B), (other, mass, far, _) = (
        kind(random) for kind in [(ladder, stack)[random.integers(2)]] * 2
    )
    gap = np.eye(len(K) + len(other))[len(K) - 1] - np.eye(len(K) + len(other))[len(K)]
    surfaces = [np.outer(gap, gap), block_diag(0 * K, far[0]), block_diag(ends[1], 0 * other)]
    return block_diag(K, other), block_diag(E, mass), surfaces, np.vstack([B, np.zeros((len(other), 1))])


def drawn(seed):
    """A model with each option left out half of the time or more."""
    random = np.random.default_rng(seed)
    kind = (ladder, ladder, stack, mesh, mesh, bodies)[random.integers(6)]
    conduction, E, surfaces, B = kind(random)
    size, unit = len(E), 1e-3 if kind is ladder else 1.0
    B = np.hstack(
        [B, np.eye(size)[:, random.integers(0, size, random.integers(2))] * 10 ** random.uniform(-3, 3)]
    )
    C = np.eye(size)[random.integers(0, size, 2)] if random.random() < 0.4 else None
    leak = surfaces[kind is bodies] * unit * 10 ** random.uniform(0, 6) * (random.random() < 0.4)
    films = {}
    for number, surface in enumerate(surfaces[: random.integers(1, 5) * (random.random() < 0.5)]):
        high = unit * 10 ** random.uniform(2, 12 if random.random() < 0.15 else 6)
        films[f"f{number}"] = surface, high * 10 ** -random.uniform(0, 6) * (random.random() < 0.5), high
    options = {}
    if random.random() < 0.3:
        first = 10 ** random.uniform(-7, 0)
        options["times"] = first, first * 10 ** random.uniform(1, 9)
    if random.random() < 0.2:
        options["tol"] = 10 ** random.uniform(-5, -1.5)
    saved = conduction + leak
    if random.random() < 0.25:
        leak = leak * (not films)  # Beside films, a K that is insulated within its digits is meant to be.
        saved = rounded(conduction + leak, [*range(6, 16), "single"][random.integers(11)])
    return Case(conduction, leak, saved, E, B, C, films, options)


def root(matrix):
    """G with GᵀG = matrix, which has no row for the matrix's null space."""
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return (vectors * np.sqrt(np.abs(values))).T[values > 1e-13] * scale


def exact_responses(roots, E, ports, times):
    """The step responses between all ports for K = ΣGᵀG. An SVD of the G keeps slow rates exact."""
    G, heavy = np.vstack(roots), np.diag(E) > 0
    basis, triangle = np.linalg.qr(G[:, ~heavy])
    instant = solve_triangular(triangle, ports[~heavy], trans="T") if len(triangle) else ports[:0]
    inside, lower = basis.T @ G[:, heavy], np.linalg.cholesky(E[np.ix_(heavy, heavy)])
    condensed = np.vstack([G[:, heavy] - basis @ inside, 0 * lower])
    _, values, modes = np.linalg.svd(solve_triangular(lower, condensed.T, lower=True).T, full_matrices=False)
    loads = modes @ solve_triangular(lower, ports[heavy] - inside.T @ instant, lower=True)
    rates = np.where(values > 1e-14 * values[0], values**2, 1e-200)
    weights = -np.expm1(-np.outer(times, rates)) / rates
    return (loads.T * weights[:, None, :]) @ loads + instant.T @ instant


def relative_error(found, exact, inputs):
    """The worst error over √(zᵢzⱼ). `exact` is between the inputs and then any sensors."""
    roots, outputs = np.sqrt(np.einsum("tii->ti", exact)), found.shape[1]
    errors = np.abs(found - exact[:, -outputs:, :inputs])
    return (errors / roots[:, -outputs:, None] / roots[:, None, :inputs]).max()


def worst_error(case, model, draws=12):
    """Search the times and the coolings for the model's largest error, that of its boundaries included."""
    times = np.geomspace(*case.options.get("times", (1e-12, 1e10)), 220)
    ports = case.B if case.C is None else np.hstack([case.B, case.C.T])
    roots = [
        root(matrix) for matrix in (case.conduction, case.leak, *(film[0] for film in case.films.values()))
    ]
    sides = [place for place, film in enumerate(case.films.values()) if film[0].sum() > 0]
    surfaces = np.array([film[0].sum(axis=1) for film in case.films.values()]).reshape(-1, len(ports)).T
    ports = np.hstack([ports, surfaces[:, sides]])
    loads = np.hstack([model.B, *[model.C.T] * (case.C is not None), model.boundaries.surfaces[sides].T])
    small = model.small._replace(ports=loads)

    @cache
    def error(cooling):
        weighted = [np.sqrt(h) * each for h, each in zip((1, 1, *cooling), roots, strict=True)]
        exact = exact_responses(weighted, case.E, ports, times)
        return relative_error(small.modes(cooling).step_response(times), exact, ports.shape[1])

    levels = [
        [low, *np.geomspace(low or min(1e-6, high / 1e9), high, 19)] for _, low, high in case.films.values()
    ]
    random = np.random.default_rng(0)
    starts = [
        tuple(random.choice([*each, *[each[0], each[-1]] * 5]) for each in levels) for _ in range(draws)
    ]
    worst = max(starts, key=error)
    for film, each in enumerate(levels):
        worst = max(((*worst[:film], h, *worst[film + 1 :]) for h in [worst[film], *each]), key=error)
    return error(worst)


def compact_outcome(seed):
    """Return "right", "wrong", "refused" or the status of a miss, and the true error over tol."""
    case = drawn(seed)
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model = compact_model(case.saved, case.B, case.C, E=case.E, films=case.films, **case.options)
    except InputError as error:
        if "digits" in str(error) and not np.array_equal(case.saved, case.conduction + case.leak):
            return "refused", 0.0
        raise
    ratio = worst_error(case, model) / model.tol
    return model.status if not model.converged else "right" if ratio <= 1 else "wrong", ratio


def reduce_outcome(seed):
    """Like `compact_outcome`, for `reduce_model` with default options, at the strongest cooling."""
    case = drawn(seed)
    films = [min(high, 1e6) * matrix for matrix, _, high in case.films.values()]
    is_rounded = not np.array_equal(case.saved, case.conduction + case.leak)
    if is_rounded and films:
        return "skipped", 0.0
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            small = reduce_model(case.saved + sum(films), case.B, case.C, E=case.E)
    except InputError:
        return "refused", 0.0
    ports, inputs = case.B if case.C is None else np.hstack([case.B, case.C.T]), case.B.shape[1]
    times = np.geomspace(max(small.accurate_from, 1e-12), 1e10, 120)
    exact = exact_responses(
        [root(each) for each in (case.conduction, case.leak, *films)], case.E, ports, times
    )
    poles, vectors = np.linalg.eig(small.A)
    weights = np.expm1(np.outer(times, poles)) / poles
    found = ((small.C @ vectors * weights[:, None, :]) @ np.linalg.solve(vectors, small.B)).real + small.D
    ratio = relative_error(found, exact, inputs) / 1e-2
    return small.status if not small.converged else "right" if ratio <= 1 else "wrong", ratio


if __name__ == "__main__":
    counts, largest = Counter(), Counter()
    for seed in range(*map(int, sys.argv[1:3])):
        for name, outcome in ("compact", compact_outcome), ("reduce", reduce_outcome):
            try:
                verdict, ratio = outcome(seed)
            except Exception as error:
                verdict, ratio = f"failed: {error!r:.70}", 0.0
            key = (
                name,
                "default tol" if name == "reduce" or "tol" not in drawn(seed).options else "other tol",
                verdict,
            )
            counts[key], largest[key] = counts[key] + 1, max(largest[key], ratio)
            if verdict not in ("right", "refused", "skipped"):
                print(seed, *key, f"{ratio:.2g}", flush=True)
    for key, count in sorted(counts.items()):
        print(*key, count, f"with errors up to {largest[key]:.2g} of tol", sep=", ")
