"""Estimates, from T_M alone, the error Δ of X that further Lanczos steps would remove.

The error solves the equation with the Galerkin residual on the right, so it depends on the steps to come. In
the worst case A has an eigenvalue as low as it may be, with all the weight that T_M leaves room for. One more
row of T, that of the Gauss–Radau rule, is that case.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lyapbench.arrays import Floats
from lyapbench.solvers.lanczos.process.galerkin import (
    GalerkinSolution,
    adi_solution,
    galerkin_solution,
    product_norm,
)
from lyapbench.solvers.lanczos.process.projection import Projection

SLOWEST = 1e-12  # A mode that the process has not found is looked for down to this share of λmax.
# This stands for any larger relative error. X is larger by what is missing, so that error stays below one.
FAR_OFF = 0.6

# Where no mode is hidden, λmin is taken to be at least this share of the smallest Ritz value.
_BELOW_RITZ = 0.5
_ACCURACY = 0.05  # The error is computed to this relative accuracy.
# `likely_error` compares the bound with what the last steps really changed. It goes back to the first of
# these shares of the steps at which the bound was clearly larger.
_EARLIER = (0.94, 0.88, 0.8, 0.7, 0.5)
_CLEARLY_LARGER = 1.5
# The result is raised by this factor, since convergence often pauses and too small an estimate is the worse
# fault.
_CAUTION = 3


class ErrorBounds(NamedTuple):
    """`parts` bounds, for each side, the part of ‖Δ‖_F that its further steps would remove.

    The bounds are far too large while a very slow mode may still be hidden. That ends once the residual has
    fallen by about the factor `until_none_hides`, which is infinite if it has ended or never will.
    """

    parts: tuple[float, float]
    until_none_hides: float


def error_bounds(processes: list[Projection], least_loads: list[float], accuracy: float) -> ErrorBounds:
    """Bound the error of the Galerkin solution, which is computed to the relative residual `accuracy`.

    `processes` holds each side's T_M, and `least_loads` how much of c its slowest mode is sure to have.
    """
    solution = galerkin_solution(processes[0], processes[-1], accuracy)
    ratios = [
        _hidden_load(T) / least if least else math.inf
        for T, least in zip(processes, least_loads, strict=True)
    ]
    futures = [
        _worst_future(T, _lowest_eigenvalue(T, may_hide=ratio >= 1))
        for T, ratio in zip(processes, ratios, strict=True)
    ]
    first, second = _error_parts(solution, processes, futures)
    parts = product_norm(*first), product_norm(*second)
    return ErrorBounds(parts, max(ratios) if max(ratios) >= 1 else math.inf)


def likely_error(processes: list[Projection], steps: list[int], accuracy: float) -> float:
    """Estimate ‖Δ‖_F of the solution after `steps` steps of each side, for a run that was cut short.

    The bound is scaled by how much it overestimated the error some steps before. `processes` and `accuracy`
    are as in `error_bounds`.
    """
    futures = [_worst_future(T, _BELOW_RITZ * T.ritz_interval[0]) for T in processes]

    def bound_and_known(counts: list[int]) -> tuple[float, float]:
        earlier = [T.leading(count) for T, count in zip(processes, counts, strict=True)]
        solution = galerkin_solution(earlier[0], earlier[-1], accuracy)
        worst = [
            _worst_future(T, future.ritz_interval[0]) for T, future in zip(earlier, futures, strict=True)
        ]
        return _error(solution, earlier, worst), _error(solution, earlier, processes)

    bound, _ = bound_and_known([len(T) for T in processes])
    for share in _EARLIER:
        earlier_bound, known = bound_and_known([max(int(share * len(T)), 1) for T in processes])
        if earlier_bound > _CLEARLY_LARGER * bound:
            break
    if known:
        bound *= _CAUTION * min(known / max(earlier_bound - bound, earlier_bound / 2), 1)
    return bound + bound_and_known(steps)[1]


def _hidden_load(T: Projection) -> float:
    """Bound the part of c on all modes well below the smallest Ritz value, by the Christoffel function."""
    pivots = _pivots(T, _BELOW_RITZ * T.ritz_interval[0])
    logarithms = 2 * np.cumsum(np.log(np.abs(pivots / T.couplings)))
    return math.exp(-np.logaddexp.reduce(logarithms, initial=0) / 2)


def _lowest_eigenvalue(T: Projection, may_hide: bool) -> float:
    """Return how low λmin is taken to be, depending on whether a mode may still be hidden."""
    low, high = T.ritz_interval
    return min(SLOWEST * high, _BELOW_RITZ * low) if may_hide else _BELOW_RITZ * low


def _pivots(T: Projection, point: float) -> Floats:
    """Return the pivots of the LDLᵀ factorisation of T − point·I."""
    return lapack.dpttrf(T.diagonal - point, T.off)[0] if len(T) > 1 else T.diagonal - point


def _worst_future(T: Projection, lowest: float) -> Projection:
    """Return T with one more row, which gives it the eigenvalue `lowest`."""
    alpha = lowest + T.coupling**2 / abs(_pivots(T, lowest)[-1])
    future = T.extended(np.array([[alpha], [0.0]]))
    return replace(future, interval=(lowest, max(T.ritz_interval[1], alpha) + abs(T.coupling)))


def _error(solution: GalerkinSolution, processes: list[Projection], futures: list[Projection]) -> float:
    """Return ‖Δ‖_F if the processes go on as `futures`."""
    first, second = _error_parts(solution, processes, futures)
    return product_norm(np.hstack([first[0], second[0]]), np.hstack([first[1], second[1]]))


def _error_parts(
    solution: GalerkinSolution, processes: list[Projection], futures: list[Projection]
) -> list[tuple[Floats, Floats]]:
    """Return the factors of the error from each half of the residual, if the processes go on as `futures`."""

    def part(own: int, other: int) -> tuple[Floats, Floats]:
        T, edge = processes[own], solution.edges[other]
        beyond = np.eye(1, len(futures[own]), len(T))[0]
        size = float(np.linalg.norm(edge))
        if not (size and beyond.any()):
            return np.zeros((len(futures[own]), 0)), np.zeros((len(futures[other]), 0))
        along = np.pad(edge / size, (0, len(futures[other]) - len(edge)))
        left, right = adi_solution(futures[own].loaded(beyond), futures[other].loaded(along), _ACCURACY)
        return T.coupling * size * left, right

    first = part(0, -1)
    return [first, (first if len(processes) == 1 else part(-1, 0))[::-1]]
