"""‖AZZᵀE + EZZᵀA − BBᵀ‖_F / ‖BBᵀ‖_F, the residual without E⁻¹. Collective."""

import math

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.products import Product
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.workspace import Workspace

# A Gram matrix squares the cancellation between the parts, and its entries are good to about 1e-12.
_MOST_CANCELLATION = 1e4
_SMALLEST = 1e-11  # the parts carry the rounding of their projection, which may be far larger in this norm


def from_parts(
    form: PencilForm, factor: Floats, sigma: Floats, rest: Floats, core: Floats, blocks: list[Floats]
) -> float | None:
    """For the residual U·core·Uᵀ with U = [E·factor/sigma, rest]. None if too much cancels."""
    pencil, (block, image, spare) = form.pencil, blocks
    squared = pencil.gram(factor, lambda x: pencil.E.apply(pencil.E.apply(x, spare), image), block)
    crossed = np.zeros((len(factor), len(rest)))
    for batch in pencil.packed(rest, block):
        crossed[:, batch] = pencil.inner(factor, [pencil.E.apply(block, image)])[0, :, : len(rest[batch])]
    crossed /= sigma[:, None]
    gram = np.block(
        [[squared / sigma / sigma[:, None], crossed], [crossed.T, pencil.gram(rest, lambda x: x, block)]]
    )
    return collective(_norm_from_gram)(
        gram / math.hypot(*pencil.ranks.sum(form.loads @ form.loads.T).ravel()), core
    )


def from_images(form: PencilForm, factor: Floats, A: Product, E: Product, blocks: list[Floats]) -> float:
    """By a QR factorisation of [AZ, EZ, B], which takes two more vectors a column."""
    pencil, (block, image, _) = form.pencil, blocks
    images = pencil.vectors(2 * len(factor)).reshape(2, len(factor), pencil.length)
    for batch in pencil.packed(factor, block):
        for product, vectors in zip((A, E), images, strict=True):
            pencil.unpack(product.apply(block, image), vectors[batch])
    workspace = Workspace(pencil.length, 0, 1, pencil.ranks)
    triangle = workspace.triangular_factor([*images[0], *images[1], *form.loads])
    return collective(_norm_from_triangle)(triangle, len(factor))


def _norm_from_gram(gram: Floats, core: Floats) -> float | None:
    product, lengths = core @ gram, np.sqrt(np.abs(np.diag(gram)))
    norm = math.sqrt(abs(np.sum(product * product.T)))
    is_sound = norm > max(np.linalg.norm(core * lengths * lengths[:, None]) / _MOST_CANCELLATION, _SMALLEST)
    return norm if is_sound else None


def _norm_from_triangle(triangle: Floats, rank: int) -> float:
    stiff, heavy, loads = np.split(triangle / np.abs(triangle[:, 2 * rank :]).max(), [rank, 2 * rank], axis=1)
    half = stiff @ heavy.T
    return float(np.linalg.norm(half + half.T - loads @ loads.T) / np.linalg.norm(loads @ loads.T))
