"""The peer of `compact_model`: multipoint moment matching on PARDISO, which checks nothing."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

from lyapbench.arrays import Floats, Matrix
from lyapbench.operators.factorisation.fill import least_fill
from lyapbench.operators.factorisation.pardiso import Pardiso

_SPACING = 8


class Multipoint(NamedTuple):
    """ẋ = −diag(rates)·x + Bu and y = Bᵀx."""

    rates: Floats
    B: Floats

    def step_response(self, times: Floats) -> Floats:
        rates = np.maximum(self.rates, 1e-30)
        return np.array([self.B.T * (-np.expm1(-rates * time) / rates) @ self.B for time in times])


def multipoint(
    K: Matrix, E: Matrix, B: Floats, tol: float, times: tuple[float, float], threads: int
) -> Multipoint:
    """Solve at shifts a factor of 8 apart, and keep what the basis misses by tol/3 of a port's energy."""
    pardiso, loads = Pardiso(K, E, least_fill(K), threads), np.ascontiguousarray(B.T)
    shifts = _SPACING ** np.arange(math.ceil(math.log(times[1] / times[0], _SPACING)) + 1.0) / times[1]
    basis, count = np.empty((len(shifts) * len(loads), len(B))), 0
    stiffness, mass = np.zeros((2, len(basis), len(basis)))
    projected = np.zeros((len(basis), len(loads)))
    for shift in shifts:
        with threadpool_limits(1, "blas"):  # Its threads would go on spinning beside PARDISO's.
            x = pardiso.factorise(1, shift)(loads)
        with threadpool_limits(threads, "blas"):
            states = np.linalg.solve((stiffness + shift * mass)[:count, :count], projected[:count])
            energies = loads @ x.T
            roots = np.sqrt(np.diag(energies))
            sizes, directions = np.linalg.eigh(
                (energies - projected[:count].T @ states) / roots / roots[:, None]
            )
            weights = (directions / np.sqrt(np.abs(sizes)) / roots[:, None])[:, sizes > tol / 3]
            new = slice(count, count := count + weights.shape[1])
            basis[new] = weights.T @ x - (states @ weights).T @ basis[: new.start]
            columns = np.ascontiguousarray(basis[new].T)
            for small, large in (stiffness, K), (mass, E):
                small[:count, new] = basis[:count] @ (large @ columns)
                small[new, :count] = small[:count, new].T
            projected[new] = basis[new] @ B
    with threadpool_limits(threads, "blas"):
        rates, modes = eigh(stiffness[:count, :count], mass[:count, :count])
    return Multipoint(rates, modes.T @ projected[:count])
