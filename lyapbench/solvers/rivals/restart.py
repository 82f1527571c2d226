"""Compress-and-restart block Arnoldi, after Kressner, Lund, Massei and Palitta.

Its blocks are nearly rank deficient, so they are orthogonalised in full.
"""

import math

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular, svd

from lyapbench.arrays import EPSILON, Floats, Indices
from lyapbench.grading.rank import rounding_noise
from lyapbench.machine.ranks import collective
from lyapbench.operators.base import Operator
from lyapbench.operators.workspaces.plain import Slots, Workspace
from lyapbench.solvers.lanczos.process.projection import require_definite, require_in_range
from lyapbench.solvers.lanczos.process.recurrence import vector_norm
from lyapbench.solvers.request import Answer, Request

# The most of tol that one cycle's truncations may cost. There can be hundreds of cycles.
_RESIDUAL_SHARE = 1e-4  # The original code chooses this share on the Laplacians.
# This share is looser, since it supposes that all that is dropped meets A's largest eigenvalue.
_SOLUTION_SHARE = 1e-2

_REGULARISATION = 1e-10  # δ below: well above the rounding of a Gram matrix of unit vectors

# Each pass gains seven digits on a nearly dependent block. What is still unresolved after these is dependent:
_MAGNIFYING_PASSES = 3  # The Krylov space has then filled an invariant subspace, or all N dimensions.
# V is not exactly orthonormal, so a dependent direction can show above the rounding. The threshold for
# dependence therefore grows by this factor with each further pass.
_GROWTH_PER_PASS = 100.0
_MOST_PASSES = 10  # After this many passes, all that is left is well conditioned.
_GRAM_ROUNDING = 8 * EPSILON  # An eigenvalue of the Gram matrix below this, for each column, is noise.
# If no eigenvalue of the Gram matrix is below this, one QR leaves the block orthonormal.
_WELL_CONDITIONED = 0.1


def restart(request: Request) -> Answer:
    """Solve by restarted block Arnoldi.

    The solution so far leaves the residual C·diag(core)·Cᵀ, with C orthonormal and in `block`.

    `request.truncation` is the absolute tolerance to which the solution and the residual are cut. Collective.
    """
    operator = request.operator
    norm = vector_norm(request.c, operator.ranks)
    # The original's tolerance is absolute, and would drop the whole equation if c were small.
    truncation = min(max(request.truncation, EPSILON) / norm / norm, _RESIDUAL_SHARE * request.tol)
    truncation = max(truncation, EPSILON * min(request.tol, 1))
    workspace = operator.workspace(min(request.maxmem, 2 * operator.size) + 1)
    block, core = workspace.take(1), np.ones(1)
    np.divide(request.c, norm, out=workspace[block[0]])
    solution, estimate, largest_seen = LowRankSum(workspace), math.inf, 0.0
    while estimate >= request.tol and 0 < len(block) <= request.matvecs_left:
        arnoldi = BlockArnoldi(operator, workspace, block)
        for _ in range(max(request.maxmem // len(block), 1)):
            workspace.reserve(len(arnoldi.block))
            arnoldi.step()
            update, boundary, estimate, largest = collective(_projected)(
                arnoldi.projected, arnoldi.coupling, core
            )
            if estimate < request.tol or len(arnoldi.block) > request.matvecs_left:
                break
        request.report(estimate)
        largest_seen = max(largest_seen, largest)
        weights, core = collective(_next_residual)(boundary, truncation)
        workspace.reserve(len(core))
        block = workspace.take(len(core))
        workspace.combine(arnoldi.slots + arnoldi.block, weights, block)
        workspace.release(arnoldi.block)
        solution.add(arnoldi.slots, update, min(truncation, _SOLUTION_SHARE * request.tol / largest))
    noise = rounding_noise(2 * largest_seen, solution.norm)
    return Answer(solution.positive_part(norm), capped=estimate >= request.tol and bool(block), noise=noise)


def _projected(projected: Floats, coupling: Floats, core: Floats) -> tuple[Floats, Floats, float, float]:
    """Return Y, the block Y·E_last·couplingᵀ of the residual, the residual's norm, and the largest Ritz
    value.
    """
    values, vectors = eigh((projected + projected.T) / 2, driver="evd", check_finite=False)
    require_definite(values[0], values[-1], "A")
    first = vectors[: len(core)]
    update = vectors @ ((first.T * core) @ first / np.add.outer(values, values)) @ vectors.T
    boundary = update[:, -coupling.shape[1] :] @ coupling.T
    return update, boundary, math.sqrt(2) * float(np.linalg.norm(boundary)), float(values[-1])


def _next_residual(boundary: Floats, truncation: float) -> tuple[Floats, Floats]:
    """Return the truncated eigenpairs of −[[0, G], [Gᵀ, 0]], which are ∓σ for each singular value of G."""
    if not boundary.size:
        return np.zeros((len(boundary), 0)), np.zeros(0)
    u, values, vt = svd(boundary, full_matrices=False, lapack_driver="gesvd")
    vectors, core = np.block([[u, u], [vt.T, -vt.T]]) / math.sqrt(2), np.concatenate([-values, values])
    kept = significant(core, truncation)
    return vectors[:, kept], core[kept]


class LowRankSum:
    """X = Z·diag(values)·Zᵀ, where Z is in `slots` and is orthonormal but for its least columns."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._slots: Slots = []
        self._values = np.zeros(0)

    @property
    def norm(self) -> float:
        return math.hypot(*self._values)

    def add(self, slots: Slots, core: Floats, tolerance: float) -> None:
        """Add V·core·Vᵀ for an orthonormal V, whose slots it takes over, and truncate the sum. Collective."""
        weights, values = collective(_truncated)(core, tolerance)
        slots = self._slots + self._workspace.replace(slots, weights)
        values = np.concatenate([self._values, values])
        if self._slots:
            weights, values = collective(_merged)(self._workspace.inner(slots, slots), values, tolerance)
            slots = self._workspace.replace(slots, weights)
        self._slots, self._values = slots, values

    def positive_part(self, scale: float) -> Floats:
        """End the workspace, and return the factor of scale²·X without its negative eigenvalues."""
        positive = self._values > 0
        weights = np.diag(scale * np.sqrt(np.abs(self._values)))[:, positive]
        return self._workspace.extract(self._workspace.replace(self._slots, weights))


def significant(values: Floats, tolerance: float) -> Indices:
    """Return what is left, largest first, after dropping the smallest while their 2-norm stays under
    `tolerance`.
    """
    order = np.argsort(np.abs(values))
    return order[np.sqrt(np.cumsum(values[order] ** 2)) > tolerance][::-1]


def _truncated(core: Floats, tolerance: float) -> tuple[Floats, Floats]:
    values, vectors = eigh(core, driver="evd", check_finite=False)
    kept = significant(values, max(tolerance, EPSILON * np.abs(values).max()))
    return vectors[:, kept], values[kept]


def _merged(gram: Floats, values: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Truncate W·diag(values)·Wᵀ given WᵀW, in place of a QR factorisation of W.

    With RᵀR = WᵀW + δI, the matrix WR⁻¹ has norm at most 1, so no more is lost than the dropped eigenvalues.
    """
    triangle = cholesky(gram + _REGULARISATION * np.eye(len(gram)), check_finite=False)
    vectors, values = _truncated((triangle * values) @ triangle.T, tolerance)
    return solve_triangular(triangle, vectors, check_finite=False), values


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
