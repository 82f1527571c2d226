"""The Dirichlet Laplacian on a square or a cube, applied without a matrix."""

import math

import numpy as np

from lyapbench.arrays import NEAR_BREAKDOWN, Floats, Indices
from lyapbench.kernels import stencil
from lyapbench.kernels.team import team
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.operators.base import Operator, Recurrence


class Stencil(Operator):
    """`scale` times the stencil with 2·axes in the middle and −1 around it. Ranks own whole layers."""

    def __init__(self, axes: int, side: int, scale: float, threads: int, ranks: Ranks = ALONE) -> None:
        layers, lines = ranks.block(side), side ** (axes - 2)
        super().__init__(side**axes, len(layers) * lines * side, "tuned", threads, ranks)
        self._scale, self._layer = scale, lines * side
        self._grid = len(layers), lines, side, axes
        self._ghosts = np.zeros((3, self._layer))
        self._team = team(threads)
        self._step_threads = self._team.size_for_steps(2 * self.rows)
        owners = {
            edge: rank
            for rank, block in enumerate(ranks.gather(layers))
            for edge in (*block[:1], *block[-1:])
        }
        self._below = owners.get(layers.start - 1) if layers else None
        self._above = owners.get(layers.stop) if layers else None

    def product(self, x: Floats, out: Floats) -> Floats:
        self._exchange(x)
        self._sweep(self._team.size_for(2 * self.rows), x, x, out, (self._scale, 0.0, 0.0))
        return out

    def _steps(
        self, vectors: Floats, slots: Indices, state: Recurrence, tridiagonal: Floats
    ) -> tuple[int, float]:
        x = vectors[slots[1], : self.rows]
        if math.isnan(state.alpha):
            energy, square, _ = self._sums(x, x, x, (0.0, 1.0, 0.0))
            state = state._replace(alpha=self._scale * energy / square)
        if self.ranks.count == 1:
            arguments = self._grid, self._ghosts, self._scale, vectors, slots, tuple(state), tridiagonal
            return self._team.run(self._step_threads, stencil.steps, *arguments)
        self._exchange(x)
        last_length, length, last_beta, alpha = state
        for step in range(len(slots) - 2):
            y, x, w = (vectors[slot, : self.rows] for slot in slots[step : step + 3])
            energy, square, overlap = self._sums(
                x, y, w, (self._scale / length, -alpha / length, -last_beta / last_length)
            )
            beta = math.sqrt(square)
            tridiagonal[:, step] = alpha, beta
            if not NEAR_BREAKDOWN * (abs(alpha) + last_beta) < beta < math.inf:
                return step + 1, math.nan
            alpha = self._scale * energy / square - overlap / length
            last_length, length, last_beta = length, beta, beta
        return len(slots) - 2, alpha

    def _sums(self, x: Floats, y: Floats, out: Floats, weights: stencil.Sums) -> list[float]:
        """Return a sweep's three sums over all ranks.

        It leaves the neighbours' layers of `out` in the ghosts.
        """
        energy, square, overlap = self._sweep(self._step_threads, x, y, out, weights)
        self._exchange(out)
        if self._below is not None:
            energy -= 2 * float(out[: self._layer] @ self._ghosts[1])
        return self.ranks.sum(np.array([energy, square, overlap])).tolist()

    def _sweep(self, threads: int, x: Floats, y: Floats, out: Floats, weights: stencil.Sums) -> stencil.Sums:
        return self._team.run(threads, stencil.sweep, self._grid, self._ghosts, x, y, out, weights)

    def _exchange(self, x: Floats) -> None:
        faces = (
            (self._below, x[: self._layer], self._ghosts[1]),
            (self._above, x[-self._layer :], self._ghosts[2]),
        )
        self.ranks.exchange([(rank, sent, received) for rank, sent, received in faces if rank is not None])
