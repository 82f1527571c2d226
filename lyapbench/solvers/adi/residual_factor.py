"""ADI's residual WWᵀ, and the error of X that it stands for. Both are known without a product with A."""

import math

import numpy as np

from lyapbench.arrays import Floats, frobenius_norm
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.orthogonal import departure
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.pencil import BLOCK

_NEARLY_ORTHOGONAL = 0.5  # Up to this departure for each column, the solves' errors still add up as squares.
_MASS_ACCURACY = 0.1  # Solves with E stop here, since a norm errs only by the square of that.
_NEARLY_DIAGONAL = 100  # Up to this scaled condition number, E's diagonal serves for a first estimate.
_IN_HALF_BLOCKS = range(9, 13)  # So many columns fill three half blocks better than two whole ones.
_SPREAD = 2.5  # ½‖WᵀA⁻¹W‖ is up to about this many times the norm of the part of X that it bounds.


class ResidualFactor:
    """The columns of W, as rows. Steps go only to `vectors`, the leading ones that have not yet converged.

    `residual` is ‖WᵀE⁻¹W‖ relative to that of B, and it is to fall to `target`. What Z still lacks of X
    solves the equation with W for B, so its norm is at most ½‖WᵀA⁻¹W‖. That bound is `missing`, once
    `inverse` holds A⁻¹W. Both figures include the converged columns. Every method is collective.

    W starts as B, whose columns are the rows of `loads`, and `load_norm` is ‖BᵀE⁻¹B‖. `squares` holds wᵀE⁻¹w
    for each row of `vectors`. Until `is_inverted` is set, `missing` is zero.
    """

    def __init__(self, form: PencilForm, loads: Floats, target: float) -> None:
        self._form, self._target = form, target
        self._all = form.pencil.vectors(2 * len(loads)).reshape(2, len(loads), -1)
        self.resume_all()
        self.vectors[:] = loads
        self.load_norm = frobenius_norm(self._mass_gram(exact=True))
        self.is_inverted, self.missing = False, 0.0
        self.refresh(0.0, 0.0)

    @property
    def batches(self) -> list[slice]:
        """The slices of `vectors` that are solved for together. The first has the largest columns."""
        count, width = len(self.vectors), BLOCK // 2 if self._all.shape[1] in _IN_HALF_BLOCKS else BLOCK
        return [slice(start, min(start + width, count)) for start in range(0, count, width)]

    def subtract(self, batch: slice, V: Floats, AV: Floats) -> None:
        """Take a step on these columns: W ← W − 2AV, and so A⁻¹W ← A⁻¹W − 2V."""
        for block, vectors in (AV, self.vectors), (V, self.inverse):
            self._form.pencil.unpack(block, vectors[batch], -2.0, accumulate=True)

    def resume_all(self) -> None:
        """Count no column as converged, until the next `refresh`."""
        self.vectors, self.inverse = self._all

    def missing_at_least(self) -> float:
        """Return a lower estimate of `missing`, for an `inverse` whose solves did not finish."""
        return frobenius_norm(self._form.pencil.products(*self._all)) / 2

    def slowest_rate(self) -> float:
        """Estimate the Rayleigh quotient uᵀAu / uᵀEu of u = A⁻¹W, which tells where W's slow part lies."""
        mass, ranks = self._form.mass, self._form.pencil.ranks
        squares = ranks.total(np.einsum("ij,ij,j", self.inverse, self.inverse, mass.diagonal))
        return ranks.total(float(np.vdot(self.vectors, self.inverse))) / (mass.high * squares)

    def refresh(self, found: float, negligible: float) -> None:
        """Measure W after a step, when ZZᵀ has the norm `found`, and set aside what has converged.

        All converged columns together add less than `negligible` to the residual and to the relative error.
        """
        mass = self._form.mass
        is_exact = not mass.is_full or mass.condition > _NEARLY_DIAGONAL
        gram = self._mass_gram(is_exact)
        if not is_exact and frobenius_norm(gram) <= self._target * self.load_norm:
            gram = self._mass_gram(exact=True)
        energies = self._form.pencil.products(*self._all) / 2 if self.is_inverted else 0 * gram
        self.residual, self.missing = frobenius_norm(gram) / self.load_norm, frobenius_norm(energies)
        self.squares = np.abs(np.diag(gram))
        self.resume_all()
        if len(gram) > 1 and negligible:
            sizes = energies / (solution_norm(found, self.missing) or 1.0)
            if self.residual > self._target:  # Once it is met, further steps are for the error alone.
                sizes += gram / self.load_norm
            self._set_aside_converged(gram, (sizes + sizes.T) / 2, negligible / math.sqrt(len(gram)))

    def _set_aside_converged(self, gram: Floats, sizes: Floats, negligible: float) -> None:
        """Rotate W to the eigenvectors of `sizes`, which leaves WWᵀ as it is, and keep the large ones."""
        values, directions = collective(np.linalg.eigh)(sizes)
        kept, rotation = max(int(np.count_nonzero(values > negligible)), 1), directions[:, ::-1]
        if kept == len(sizes) and collective(departure)(sizes) < _NEARLY_ORTHOGONAL * math.sqrt(kept):
            return
        rotate = self._form.pencil.rotate
        self.vectors, self.inverse = (rotate(vectors, rotation, vectors)[:kept] for vectors in self._all)
        self.squares = collective(lambda: np.abs(np.diag(rotation.T @ gram @ rotation)[:kept]))()

    def _mass_gram(self, exact: bool) -> Floats:
        """Return WᵀE⁻¹W if `exact`, and otherwise a lower bound from E's diagonal.

        The bound is close for a smooth W.
        """
        form, mass, W = self._form, self._form.mass, self._all[0]
        solved = mass.solved(W, form.batch, _MASS_ACCURACY) if exact else W * (mass.weights / mass.high)
        return form.pencil.products(W, solved)


def solution_norm(found: float, missing: float) -> float:
    """Return a guess at ‖X‖, on the low side, when ZZᵀ has the norm `found` and at most `missing` is left."""
    return math.hypot(found, missing / _SPREAD)
