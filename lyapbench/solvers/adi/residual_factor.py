"""ADI's residual WWᵀ, which it knows without a product."""

import math

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.orthogonal import departure
from lyapbench.machine.ranks import collective

_NEARLY_ORTHOGONAL = 0.5  # for each column; the solves' errors then still add up as squares


class ResidualFactor:
    """The rows of `vectors` are W's columns, nearly orthogonal in E⁻¹, with the squared norms `squares`.

    Smooth remainders of several loads soon depend on each other, so columns are dropped while they cost less
    than `negligible` in all. Both that and `estimate` are relative to BBᵀ. Every method is collective.
    """

    def __init__(self, form: PencilForm, negligible: float) -> None:
        self._form, self._negligible, self._dropped = form, negligible, 0.0
        self.vectors, self._inverse = form.loads.copy(), form.inverse_loads.copy()  # W and E⁻¹W
        self.refresh()

    def subtract(self, batch: slice, weight: float, columns: Floats, images: Floats) -> None:
        """W −= weight²·EV for a batch, from the columns of weight·V and the block EV."""
        pencil = self._form.pencil
        pencil.unpack(images, self.vectors[batch], -(weight**2), accumulate=True)
        for inverse, column in zip(self._inverse[batch, :, None], columns[:, :, None], strict=True):
            pencil.blend(inverse, -weight, column, 1.0, inverse)

    def refresh(self) -> None:
        """After all batches have been subtracted."""
        pencil = self._form.pencil
        gram = pencil.ranks.sum(self.vectors @ self._inverse.T)
        self.estimate = math.hypot(*gram.ravel()) / self._form.load_norm
        if len(gram) == 1:
            self.squares = np.abs(gram[0])
            return
        values, directions = collective(np.linalg.eigh)((gram + gram.T) / 2)
        costs = self._dropped + np.cumsum(np.abs(values)) / self._form.load_norm
        dropped = np.count_nonzero(costs[:-1] <= self._negligible)
        self.squares = np.abs(np.diag(gram))
        if not dropped and collective(departure)(gram) < _NEARLY_ORTHOGONAL * math.sqrt(len(gram)):
            return
        self._dropped = costs[dropped - 1] if dropped else self._dropped
        self.squares, rotation = np.abs(values[dropped:][::-1]), directions[:, dropped:][:, ::-1]
        for vectors in self.vectors, self._inverse:
            pencil.rotate(vectors, rotation, vectors[: len(self.squares)])
        self.vectors, self._inverse = self.vectors[: len(self.squares)], self._inverse[: len(self.squares)]
