"""The Dirichlet Laplacian on a square or a cube, as a matrix that is known without being stored."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lyapbench.arrays import Matrix
from lyapbench.machine.ranks import ALONE, Ranks


@dataclass(frozen=True)
class Laplacian:
    """`scale` times the stencil with 2·axes in the middle and −1 around it. Ranks own whole layers."""

    axes: int
    side: int
    scale: float

    def entries(self, ranks: Ranks = ALONE) -> Matrix:
        """Return this rank's rows, in CSR form."""
        layer, layers = self.side ** (self.axes - 1), ranks.block(self.side)
        size, strides = layer * self.side, self.side ** np.arange(self.axes)
        kind = np.int32 if (2 * self.axes + 1) * size < 2**31 else np.int64
        rows = np.arange(layers.start * layer, layers.stop * layer, dtype=kind)
        offsets = np.concatenate([-strides[::-1], [0], strides]).astype(kind)
        inside = np.ones((len(rows), len(offsets)), dtype=bool)
        for axis, stride in enumerate(strides.tolist(), 1):
            place = rows // stride % self.side
            inside[:, self.axes - axis], inside[:, self.axes + axis] = place > 0, place < self.side - 1
        values = np.broadcast_to(self.scale * np.where(offsets == 0, 2.0 * self.axes, -1.0), inside.shape)
        starts = np.append(0, np.cumsum(inside.sum(axis=1))).astype(kind)
        return sparse.csr_array(
            (values[inside], (rows[:, None] + offsets)[inside], starts), shape=(len(rows), size)
        )
