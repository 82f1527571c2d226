"""The error of X that is left because the Lanczos process has not gone on, from T_M alone.

The error solves the equation with the Galerkin residual on the right, so it depends on the steps to come. In
the worst case A has an eigenvalue as low as it may be, with all the weight that T_M leaves room for. One more
row of T, that of the Gauss–Radau rule, is that case.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from lyapbench.arrays import Floats
from lyapbench.solvers.lanczos.process.galerkin import GalerkinSolution, galerkin_solution, product_norm
from lyapbench.solvers.lanczos.process.projected_equation import adi_solution
from lyapbench.solvers.lanczos.process.projection import Projection

SLOWEST = 1e-12  # of λmax: how far down a mode that the process has not found is looked for
FAR_OFF = 0.6  # stands for any larger error: X is larger by what is missing, so the error stays below one

_BELOW_RITZ = 0.5  # of the smallest Ritz value: λmin at most, where no mode hides
_ACCURACY = 0.05  # of the error itself
# The bound is held against what the last steps really changed,
_EARLIER = (0.94, 0.88, 0.8, 0.7, 0.5)  # from the first of these shares of the steps
_CLEARLY_LARGER = 1.5  # at which it was this much larger
_CAUTION = 3  # convergence often pauses, and too small an estimate is the worse fault


def error_bounds(
    processes: list[Projection], least_loads: list[float], accuracy: float
) -> tuple[float, float]:
    """The part of ‖Δ‖_F that further steps of each side would remove, at most.

    `processes` holds each side's T_M, and `least_loads` how much of c its slowest mode is sure to have.
    """
    solution = galerkin_solution(processes[0], processes[-1], accuracy)
    futures = [
        _worst_future(T, _lowest_eigenvalue(T, least))
        for T, least in zip(processes, least_loads, strict=True)
    ]
    first, second = _error_parts(solution, processes, futures)
    return product_norm(*first), product_norm(*second)


def likely_error(processes: list[Projection], steps: list[int], accuracy: float) -> float:
    """‖Δ‖_F of the solution after `steps`: the bound, scaled to what it was worth some steps before."""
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


def _lowest_eigenvalue(T: Projection, least_load: float) -> float:
    low, high = T.ritz_interval
    near = _BELOW_RITZ * low
    # The Christoffel function bounds the part of c on all modes below a point.
    logarithms = 2 * np.cumsum(np.log(np.abs(_pivots(T, near) / T.couplings)))
    hidden_load = math.exp(-np.logaddexp.reduce(logarithms, initial=0) / 2)
    return near if hidden_load < least_load else min(SLOWEST * high, near)


def _pivots(T: Projection, point: float) -> Floats:
    return lapack.dpttrf(T.diagonal - point, T.off)[0] if len(T) > 1 else T.diagonal - point


def _worst_future(T: Projection, lowest: float) -> Projection:
    """T with the row that gives it the eigenvalue `lowest`."""
    alpha = lowest + T.coupling**2 / abs(_pivots(T, lowest)[-1])
    future = T.extended(np.array([[alpha], [0.0]]))
    return replace(future, interval=(lowest, max(T.ritz_interval[1], alpha) + abs(T.coupling)))


def _error(solution: GalerkinSolution, processes: list[Projection], futures: list[Projection]) -> float:
    first, second = _error_parts(solution, processes, futures)
    return product_norm(np.hstack([first[0], second[0]]), np.hstack([first[1], second[1]]))


def _error_parts(
    solution: GalerkinSolution, processes: list[Projection], futures: list[Projection]
) -> list[tuple[Floats, Floats]]:
    """The factors of the error that each half of the residual causes, if the processes go on as `futures`."""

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
