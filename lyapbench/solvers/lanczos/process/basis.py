"""A basis of long vectors that grows by Lanczos steps and shrinks by compression."""

import numpy as np
from scipy.linalg import lapack

from lyapbench.arrays import Floats, Indices
from lyapbench.machine.ranks import collective
from lyapbench.operators.workspaces.plain import Slots, Workspace

# If the change of basis is worse conditioned than this, a compression applies it to the vectors.
_WORST_CONDITION = 2000.0
_TWICE_IS_ENOUGH = 0.7  # A Gram–Schmidt pass that leaves more than about 1/√2 of the norm needs no second.


class Basis:
    """The basis Q = V·diag(1/lengths)·blockdiag(change, I), where V are the vectors in `slots`.

    The scaling and the small matrix `change` are kept apart, which saves passes over the long vectors. The
    methods that compute with those vectors are collective.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.slots: Slots = []
        self._lengths = np.zeros(0)
        self._change = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self.slots)

    def append(self, slots: Slots, lengths: Floats) -> None:
        """Add the Lanczos vectors in `slots`, whose norms are `lengths`."""
        self.slots = self.slots + slots
        self._lengths = np.append(self._lengths, lengths)

    def project_out(self, slot: int, norm: float) -> float:
        """Orthogonalise the vector in `slot`, of norm `norm`, against the basis, and return its new norm.

        The basis must not have been compressed.
        """
        for _ in range(2):
            before, norm = norm, self.workspace.project_out(self.slots, self._lengths, slot)
            if norm > _TWICE_IS_ENOUGH * before:
                break
        return norm

    def compress(self, kept: Floats) -> None:
        """Replace Q by Q·kept."""
        size = kept.shape[1]
        pivoted = collective(_pivoted)(self._change, kept) if size < len(self) else None
        if pivoted is None:
            slots = self.collapse(kept)
            self.slots, self._lengths = slots, np.ones(size)
            return
        # Any basis of the span will do, so `size` vectors stay in place and absorb the others.
        order, absorbed, self._change = pivoted
        slots, lengths = [self.slots[index] for index in order], self._lengths[order]
        weights = absorbed / lengths[size:, None] * lengths[:size]
        self.workspace.combine(slots[size:], weights, slots[:size], accumulate=True)
        self.workspace.release(slots[size:])
        self.slots, self._lengths = slots[:size], lengths[:size]

    def combine(self, coefficients: Floats, targets: Slots, accumulate: bool = False) -> None:
        """Write Q·coefficients to the slots `targets`, or add it to them with `accumulate`."""
        self.workspace.combine(self.slots, self._weights(coefficients), targets, accumulate)

    def collapse(self, coefficients: Floats) -> Slots:
        """Empty the basis, and return the ascending slots that hold Q·coefficients."""
        slots = self.workspace.replace(self.slots, self._weights(coefficients))
        self.slots = []
        self.clear()
        return slots

    def clear(self) -> None:
        self.workspace.release(self.slots)
        self.slots, self._lengths, self._change = [], np.zeros(0), np.zeros((0, 0))

    def _weights(self, coefficients: Floats) -> Floats:
        """Return the weights for which V·weights = Q·coefficients."""
        return collective(_changed)(self._change, coefficients) / self._lengths[:, None]


def _changed(change: Floats, coefficients: Floats) -> Floats:
    """Return blockdiag(change, I)·coefficients."""
    return np.vstack([change @ coefficients[: len(change)], coefficients[len(change) :]])


def _pivoted(change: Floats, kept: Floats) -> tuple[Indices, Floats, Floats] | None:
    """Split C = blockdiag(change, I)·kept into pivot rows I and other rows J.

    Return the order of the rows, C_J·C_I⁻¹ and C_I; or None if C_I is too ill-conditioned.
    """
    coefficients = _changed(change, kept)
    size = kept.shape[1]
    factors, swaps, _ = lapack.dgetrf(coefficients)
    if lapack.dgecon(factors[:size], 1.0)[0] * _WORST_CONDITION < 1:
        return None
    order = list(range(len(kept)))
    for row, other in enumerate(swaps.tolist()):
        order[row], order[other] = order[other], order[row]
    absorbed = lapack.dtrtrs(factors[:size], factors[size:].T, lower=True, trans=1, unitdiag=True)[0].T
    return np.array(order), absorbed, coefficients[order[:size]]
