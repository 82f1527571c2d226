"""Block Arnoldi with full orthogonalisation, for blocks that are nearly rank deficient."""

import math

import numpy as np
from scipy.linalg import eigh

from lyapbench.arrays import EPSILON, Floats, Indices
from lyapbench.machine.ranks import collective
from lyapbench.operators.base import Operator
from lyapbench.operators.workspaces.plain import Slots, Workspace
from lyapbench.solvers.lanczos.process.projection import require_in_range

# Each pass gains seven digits on a nearly dependent block. What is still unresolved after these is dependent:
_MAGNIFYING_PASSES = 3  # The Krylov space has then filled an invariant subspace, or all N dimensions.
# V is not exactly orthonormal, so a dependent direction can show above the rounding. The threshold for
# dependence therefore grows by this factor with each further pass.
_GROWTH_PER_PASS = 100.0
_MOST_PASSES = 10  # After this many passes, all that is left is well conditioned.
_GRAM_ROUNDING = 8 * EPSILON  # An eigenvalue of the Gram matrix below this, for each column, is noise.
# If no eigenvalue of the Gram matrix is below this, one QR leaves the block orthonormal.
_WELL_CONDITIONED = 0.1


class BlockArnoldi:
    """AV = V·projected + block·coupling·E_lastᵀ, where V is in `slots`, and [V, block] is orthonormal."""

    def __init__(self, operator: Operator, workspace: Workspace, block: Slots) -> None:
        self._operator, self._workspace = operator, workspace
        self.slots: Slots = []
        self.block = block
        self.projected = np.zeros((0, 0))
        self.coupling = np.zeros((len(block), 0))

    def step(self) -> None:
        """Add the block to V, and find the next one. Collective."""
        workspace, width = self._workspace, len(self.block)
        images = workspace.take(width)
        for slot, image in zip(self.block, images, strict=True):
            self._operator.apply(workspace[slot], workspace[image])
        self.slots = self.slots + self.block
        size, recent = len(self.slots), width + self.coupling.shape[1]
        self.block, overlaps, coupling = self._orthonormalise(images, recent)
        projected = np.zeros((size, size))
        projected[:-width, :-width] = self.projected
        projected[:, -width:] = overlaps
        projected[-width:, size - recent : size - width] = self.coupling
        self.projected, self.coupling = projected, coupling

    def _orthonormalise(self, block: Slots, recent: int) -> tuple[Slots, Floats, Floats]:
        """Write the block as V·overlaps + (new block)·coupling: orthogonalise, QR, orthogonalise, QR.

        A is symmetric, so the first pass needs only the last two blocks; the later ones take all of V.
        """
        workspace = self._workspace
        overlaps, coupling = np.zeros((len(self.slots), len(block))), np.eye(len(block))
        negligible = 0.0
        for attempt in range(_MOST_PASSES):
            against = self.slots if attempt else self.slots[-recent:]
            products = workspace.inner(against + block, block)
            if not attempt:
                require_in_range(np.abs(products[: len(against)]).max(), "A")
            negligible = negligible or EPSILON * float(np.sqrt(products[len(against) :].diagonal().max()))
            late = attempt - _MAGNIFYING_PASSES
            dependent = _GROWTH_PER_PASS**late if late >= 0 else -math.inf
            rows = _overlapping(products) if attempt else np.arange(len(products))
            weights, overlap, coupling, settled = collective(_pass)(
                products[rows], coupling, negligible, dependent
            )
            overlaps[rows[: len(overlap)] - len(against)] += overlap
            sources = against + block
            workspace.combine([sources[row] for row in rows], weights, block[: len(coupling)])
            workspace.release(block[len(coupling) :])
            block = block[: len(coupling)]
            if not block or (attempt and settled):
                break
        return block, overlaps, coupling


def _overlapping(products: Floats) -> Indices:
    """Return the rows of [V, W]ᵀW that belong to W, or to a vector of V on which W has more than rounding.

    Subtracting the others would change nothing. They are nearly all of V, so this saves a pass over it.
    """
    width = products.shape[1]
    overlaps = np.abs(products[:-width]) > _GRAM_ROUNDING * np.sqrt(products[-width:].diagonal())
    return np.flatnonzero(np.append(overlaps.any(axis=1), np.ones(width)))


def _pass(
    products: Floats, coupling: Floats, negligible: float, dependent: float
) -> tuple[Floats, Floats, Floats, bool]:
    """Do one projection and QR from the products of [V, W] with W. Directions that add nothing are dropped.

    So are those whose eigenvalue of the Gram matrix is within `dependent` times its rounding.
    """
    width = products.shape[1]
    overlap, gram = products[:-width], products[-width:]
    norms = np.sqrt(gram.diagonal())
    norms[norms == 0] = 1
    values, vectors = eigh((gram - overlap.T @ overlap) / np.outer(norms, norms), check_finite=False)
    # What the Gram matrix cannot resolve is only magnified here, and comes out in the next pass.
    resolution = width * _GRAM_ROUNDING
    roots = np.sqrt(np.maximum(values, resolution))
    rest = (roots[:, None] * vectors.T * norms) @ coupling
    kept = (np.linalg.norm(rest, axis=1) > negligible) & gram.any() & (values > dependent * resolution)
    mixing = (vectors / roots / norms[:, None])[:, kept]
    settled = bool(values[0] > _WELL_CONDITIONED)
    return np.vstack([-overlap @ mixing, mixing]), overlap @ coupling, rest[kept], settled
