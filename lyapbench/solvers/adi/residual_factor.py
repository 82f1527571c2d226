"""ADI's residual WWᵀ, and the error of X that it stands for. Both are known without a product."""

import math

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.orthogonal import departure
from lyapbench.machine.ranks import collective

BATCH = 4  # columns that are solved for together; eight are no faster, and take twice the memory

_NEARLY_ORTHOGONAL = 0.5  # for each column; the solves' errors then still add up as squares
_MASS_ACCURACY = 0.1  # a norm errs by its square
_NEARLY_DIAGONAL = 100  # E's scaled condition number, up to which its diagonal serves for a first look
_SPREAD = 2.5  # ½‖WᵀA⁻¹W‖ is up to about this many times the norm of the part of X that it bounds


class ResidualFactor:
    """The rows of `vectors` are W's columns. Every method is collective.

    What is missing of X solves the equation with W for B, so its norm is at most ½‖WᵀA⁻¹W‖. That is
    `missing`, once `inverse` holds A⁻¹W; a step updates both alike. `residual` is relative to BBᵀ.
    """

    def __init__(self, form: PencilForm, loads: Floats, goal: float) -> None:
        self._form, self._goal, self._dropped = form, goal, np.zeros(2)
        self._store = form.pencil.vectors(2 * len(loads)).reshape(2, len(loads), -1)
        self.vectors, self.inverse = self._store
        self.vectors[:] = loads
        self.load_norm = _norm(self._mass_gram(exact=True))
        self.is_inverted, self.missing = False, 0.0
        self.refresh(0.0, 0.0)

    @property
    def batches(self) -> list[slice]:
        count = len(self.vectors)
        return [slice(start, min(start + BATCH, count)) for start in range(0, count, BATCH)]

    def subtract(self, batch: slice, V: Floats, AV: Floats) -> None:
        """W −= 2AV."""
        for block, vectors in (AV, self.vectors), (V, self.inverse):
            self._form.pencil.unpack(block, vectors[batch], -2.0, accumulate=True)

    def restore_dropped(self) -> None:
        (self.vectors, self.inverse), self._dropped = self._store, np.zeros(2)

    def missing_at_least(self) -> float:
        """From an `inverse` that is not finished."""
        self.restore_dropped()
        return _norm(self._energy_gram()) / 2

    def slowest_rate(self) -> float:
        """About the Rayleigh quotient of A⁻¹W: where the slow part of W lies."""
        mass = self._form.mass
        squares = self._form.pencil.ranks.total(
            np.einsum("ij,ij,j", self.inverse, self.inverse, mass.diagonal)
        )
        return float(np.trace(self._energy_gram())) / (mass.high * squares)

    def refresh(self, found: float, negligible: float) -> None:
        """After all batches have been subtracted.

        Smooth remainders of several loads soon depend on each other, so columns are dropped while they add
        less than `negligible` in all to the residual and to the relative error.
        """
        mass = self._form.mass
        gram = self._mass_gram(exact=mass.condition > _NEARLY_DIAGONAL)
        if mass.is_full and _norm(gram) <= self._goal * self.load_norm and mass.condition <= _NEARLY_DIAGONAL:
            gram = self._mass_gram(exact=True)
        energies = self._energy_gram() / 2 if self.is_inverted else 0 * gram
        self.residual, self.missing = _norm(gram) / self.load_norm, _norm(energies) + self._dropped[1]
        self.squares = np.abs(np.diag(gram))
        if len(gram) > 1 and negligible:
            self._drop_dependent(gram, energies, solution_norm(found, self.missing) or 1.0, negligible)

    def _drop_dependent(self, gram: Floats, energies: Floats, norm: float, negligible: float) -> None:
        both = gram / self.load_norm + energies / norm
        values, directions = collective(np.linalg.eigh)((both + both.T) / 2)
        costs = self._dropped[0] + np.cumsum(np.abs(values))
        dropped = np.count_nonzero(costs[:-1] <= negligible)
        if not dropped and collective(departure)(both) < _NEARLY_ORTHOGONAL * math.sqrt(len(both)):
            return
        kept, rotation = len(both) - dropped, directions[:, ::-1]
        squares, energy = collective(np.einsum)(
            "ij,kil,lj->kj", rotation, np.array([gram, energies]), rotation
        )
        self._dropped += np.abs(values[:dropped]).sum(), np.abs(energy[kept:]).sum()
        for vectors in self.vectors, self.inverse:
            self._form.pencil.rotate(vectors, rotation, vectors)
        self.vectors, self.inverse, self.squares = (
            self.vectors[:kept],
            self.inverse[:kept],
            abs(squares[:kept]),
        )

    def _mass_gram(self, exact: bool) -> Floats:
        """WᵀE⁻¹W, or else a lower bound from E's diagonal, which is close for a smooth W."""
        mass, W = self._form.mass, self.vectors
        solved = (
            mass.solved(w, 1, _MASS_ACCURACY) if exact else w * mass.weights / mass.high for w in W[:, None]
        )
        return self._form.pencil.ranks.sum(np.hstack([W @ column.T for column in solved]))

    def _energy_gram(self) -> Floats:
        return self._form.pencil.ranks.sum(self.vectors @ self.inverse.T)


def solution_norm(found: float, missing: float) -> float:
    """A guess at ‖X‖, on the low side, where the factor so far has the norm `found`."""
    return math.hypot(found, missing / _SPREAD)


def _norm(gram: Floats) -> float:
    return math.hypot(*gram.ravel())
