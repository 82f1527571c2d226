"""‖AZZᵀE + EZZᵀA − BBᵀ‖_F / ‖BBᵀ‖_F, the residual without E⁻¹. Collective."""

import math

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.products import Product
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.operators.workspaces.plain import Workspace

# A Gram matrix squares the cancellation between the parts, and its entries are good to about 1e-12.
_MOST_CANCELLATION = 1e4
_SMALLEST = 1e-11  # the parts carry the rounding of their projection, which may be far larger in this norm


class PartsGram:
    """The Gram matrix of [EV, b, T], gathered as the blocks of [b, T] pass by.

    It holds only as many columns of T as the form has spare vectors. Each further set takes another pass.
    """

    def __init__(self, form: PencilForm, factor: Floats, sigma: Floats) -> None:
        self._form, self._factor, self._sigma = form, factor, sigma
        columns, rank = len(form.loads), len(factor)
        self._room = min(max(form.spare_vectors // BLOCK, 1) * BLOCK, rank)
        self._store = form.pencil.vectors(columns + self._room)
        self.outside, self._first, self._end = self._store[:columns], 0, len(self._store)
        self._crossed, self._rest = np.zeros((rank, columns + rank)), np.zeros((columns + rank,) * 2)

    def add(self, place: int, count: int, block: Floats, spare: Floats) -> None:
        """The block's first columns are those of [b, T] from `place` on."""
        pencil, held = self._form.pencil, self._store[: min(place + count, self._end) - self._first]
        pencil.unpack(block, held[place - self._first :])
        self._rest[self._first :][: len(held), place : place + count] = pencil.inner(held, [block])[
            0, :, :count
        ]
        if not self._first and len(self._factor):
            images = [pencil.E.apply(block, spare)]
            self._crossed[:, place : place + count] = pencil.inner(self._factor, images)[0, :, :count]

    def hold_next(self) -> int:
        """The place from which the blocks must pass by again."""
        self._first, self._end = self._end, self._end + self._room
        return self._first

    def norm(self, core: Floats, blocks: list[Floats]) -> float | None:
        """Of U·core·Uᵀ, where U is the leading columns of [EV, b, T]. None if too much cancels."""
        form, pencil, sigma, (block, image, spare) = self._form, self._form.pencil, self._sigma, blocks
        squared = pencil.gram(self._factor, lambda x: pencil.E.apply(pencil.E.apply(x, spare), image), block)
        crossed, rest = self._crossed / sigma[:, None], np.triu(self._rest) + np.triu(self._rest, 1).T
        gram = np.block([[squared / sigma / sigma[:, None], crossed], [crossed.T, rest]])
        gram /= math.hypot(*pencil.ranks.sum(form.loads @ form.loads.T).ravel())
        return collective(_norm_from_gram)(gram[: len(core), : len(core)], core)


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
    product, squares = core @ gram, np.abs(np.diag(gram))
    norm = math.sqrt(abs(np.einsum("ij,ji", product, product)))
    uncancelled = math.sqrt(np.einsum("ij,ij,i,j", core, core, squares, squares))
    is_sound = norm > max(uncancelled / _MOST_CANCELLATION, _SMALLEST)
    return norm if is_sound else None


def _norm_from_triangle(triangle: Floats, rank: int) -> float:
    stiff, heavy, loads = np.split(triangle / np.abs(triangle[:, 2 * rank :]).max(), [rank, 2 * rank], axis=1)
    half = stiff @ heavy.T
    return float(np.linalg.norm(half + half.T - loads @ loads.T) / np.linalg.norm(loads @ loads.T))
