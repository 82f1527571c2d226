"""The change of variables that a reordering and a diagonal mass matrix bring."""

import numpy as np

from lyapbench.arrays import Floats, Indices
from lyapbench.operators.base import Operator, Recurrence


class Rescaled(Operator):
    """`inner` is DAD with its unknowns in `order`; `scale` is the diagonal of D = E^(−1/2)."""

    def __init__(self, inner: Operator, scale: Floats | None, order: Indices | None) -> None:
        super().__init__(inner.size, inner.rows, inner.backend, inner.threads, inner.ranks)
        self._inner = inner
        self._scale = 1.0 if scale is None else scale
        self._order = slice(None) if order is None else order

    def product(self, x: Floats, out: Floats) -> Floats:
        return self._inner.product(x, out)

    def _steps(
        self, vectors: Floats, slots: Indices, state: Recurrence, tridiagonal: Floats
    ) -> tuple[int, float]:
        return self._inner._steps(vectors, slots, state, tridiagonal)

    def right_hand_side(self, b: Floats) -> Floats:
        return (b * self._scale)[self._order]

    def _to_caller(self, x: Floats) -> Floats:
        z = np.empty(self.rows)
        z[self._order] = x
        z *= self._scale
        return z
