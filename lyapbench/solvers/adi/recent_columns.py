"""The newest columns that one batch of W has added to Z, with A and E projected on them.

Their Ritz values show where the shifts have to go, and their span gives the next solve its start.
"""

from functools import cached_property

import numpy as np

from lyapbench.arrays import EPSILON, SINGULAR_TO_ROUNDING, Floats, frobenius_norm
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.projected import RitzPairs, ritz_pairs
from lyapbench.machine.ranks import collective
from lyapbench.shifted.systems import NotDefinite

# The ring holds the columns of so many ADI steps, but at most so many columns. More of either cost more in
# dense work than they save in iterations.
_STEPS, _MOST_COLUMNS = 6, 24
_UNRESOLVED = 1e-13, 1e-3  # The share of the Gram matrix that counts as rounding stays within these.


class RecentColumns:
    """A ring of Z's newest columns, for a batch that adds up to `columns` of them in each step.

    A new column replaces the oldest. Every method is collective.
    """

    def __init__(self, form: PencilForm, columns: int) -> None:
        self._form, self._count, self._next = form, 0, 0
        self._ring = form.pencil.vectors(columns * min(_STEPS, _MOST_COLUMNS // columns))
        self._projected = np.zeros((2, len(self._ring), len(self._ring)))  # These are VᵀAV and VᵀEV.
        self._unresolved = 0.0

    @cached_property
    def ritz(self) -> RitzPairs:
        """The Ritz pairs of the columns, as far as their values are positive."""
        if not self._count:
            return RitzPairs(np.zeros(0), np.zeros((0, 0)))
        stiffness, mass = self._projected[:, : self._count, : self._count]
        values, vectors = collective(ritz_pairs)(stiffness, mass, self._unresolved)
        return RitzPairs(values[values > 0], vectors[:, values > 0])

    def add(self, weight: float, V: Floats, images: list[Floats], count: int) -> tuple[float, float]:
        """Take in `weight` times the first `count` columns of the block V, whose `images` are AV and EV.

        Return two norms. The first is a figure g for which ‖ZZᵀ‖² grows by at least g². The second is what
        the rounding of products with A can have changed in ZZᵀ through these columns. Raise NotDefinite if a
        column's energy vᵀAv is lost in rounding.
        """
        pencil, start = self._form.pencil, self._next if self._next + count <= len(self._ring) else 0
        new = slice(start, start + count)
        self._next, self._count = new.stop, max(self._count, new.stop)
        pencil.unpack(V, self._ring[new], weight)
        products = weight * pencil.inner(self._ring[: self._count], images)[:, :, :count]
        self._projected[:, new, : self._count] = products.transpose(0, 2, 1)
        self._projected[:, : self._count, new] = products
        vars(self).pop("ritz", None)

        energies, squares = np.diag(products[0, new]), np.diag(products[1, new])
        uncancelled = weight**2 * pencil.dots(V, V, self._form.stiffness_diagonal)[:count]
        if np.any(energies < SINGULAR_TO_ROUNDING * uncancelled):
            raise NotDefinite
        self._unresolved = float(np.clip(EPSILON * uncancelled.sum() / (energies.sum() or 1), *_UNRESOLVED))
        cancellation = np.divide(uncancelled, energies, out=np.zeros(count), where=energies > 0)
        # A product with an older column stands twice in the Gram matrix.
        added = frobenius_norm(np.vstack([products[1], np.delete(products[1], new, axis=0)]))
        return added, EPSILON * float(cancellation @ squares)

    def along_ritz_vectors(self, load: Floats) -> Floats:
        """Return Yᵀ·load for the Ritz vectors Y and the block `load`, with a row for each Ritz vector."""
        if not self._count:
            return np.zeros((0, load.shape[1]))
        products = self._form.pencil.inner(self._ring[: self._count], [load])[0]
        return collective(np.matmul)(self.ritz.vectors.T, products)

    def galerkin_start(self, shift: float, load: Floats, x: Floats) -> bool:
        """Set x to the Galerkin solution of (A + shift·E)x = load on the span of the ring.

        Return False, and leave x alone, if there are no Ritz vectors yet.
        """
        if len(along := self.along_ritz_vectors(load)):
            weights = self.ritz.vectors @ (along / (self.ritz.values[:, None] + shift))
            self._form.pencil.combine(self._ring[: self._count], weights, x)
        return len(along) > 0
