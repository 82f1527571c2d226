"""‖AZZᵀE + EZZᵀA − BBᵀ‖_F / ‖BBᵀ‖_F, the residual without the weight E⁻¹. Everything is collective.

`grading.residual` writes the residual as U·S·Uᵀ with U = [EV, b, T], after nearly all cancellation. Its norm
then follows from the Gram matrix of U, for which single precision is enough as a rule.
"""

import math

import numpy as np

from lyapbench.arrays import Floats, frobenius_norm
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.products import BoundedProduct
from lyapbench.machine import mapped_arrays
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.pencil import panels
from lyapbench.operators.workspaces.plain import Workspace

# A Gram matrix squares what still cancels between the parts. Up to these factors, the norm has four digits.
_MOST_CANCELLATION = {np.dtype(np.float32): 30, np.dtype(np.float64): 1e4}
# Below this unweighted residual, the rounding in the columns of U can be most of it.
_SMALLEST = 1e-11
_LENGTH = 1e8  # Columns are stored with about this length, so that single precision hardly underflows.


class Parts:
    """Gathers the columns of U in the dtype `precision`, for a `factor` Z = VΣ with Σ = diag(`sigma`)."""

    def __init__(self, form: PencilForm, factor: Floats, sigma: Floats, precision: type) -> None:
        self._form, self._factor, self._sigma = form, factor, sigma
        count = 2 * len(factor) + len(form.loads)
        self._columns = form.pencil.vectors(count, precision)
        self._scales = np.ones(count)
        self._heaviest = max(form.pencil.ranks.gather(form.mass.diagonal[: form.pencil.rows].max(initial=0)))

    def put(self, first: int, vectors: Floats, squares: Floats) -> None:
        """Store the columns of U from `first` on. `squares` are their squared norms in E⁻¹."""
        place = slice(first, first + len(vectors))
        self._scales[place] = np.sqrt(np.where(squares > 0, squares, 1)) * math.sqrt(self._heaviest) / _LENGTH
        self._form.pencil.scale(vectors, 1 / self._scales[place], self._columns[place])

    def norm(self, core: Floats) -> float | None:
        """Return ‖U·core·Uᵀ‖_F / ‖BBᵀ‖_F for the leading columns of U, or None if too much cancels in it.

        It computes the columns EV itself. Those of b and T must have been `put` before. All columns are lost,
        so that they do not take memory beside the small matrices.
        """
        form, pencil, sigma = self._form, self._form.pencil, self._sigma
        for panel in panels(0, len(sigma), form.batch):
            self.put(
                panel.start, pencil.images(pencil.E, self._factor[panel], None, form.batch), sigma[panel] ** 2
            )
            self._scales[panel] /= sigma[panel]
        U, scales = self._columns[: len(core)], self._scales[: len(core)]
        gram = pencil.products(U, U)
        mapped_arrays.release(self._columns)
        core = core * scales / frobenius_norm(pencil.products(form.loads, form.loads)) * scales[:, None]
        return collective(_norm_from_gram)(gram, core, _MOST_CANCELLATION[U.dtype])


def from_images(
    form: PencilForm, factor: Floats, A: BoundedProduct, E: BoundedProduct, blocks: list[Floats]
) -> float:
    """Return the unweighted residual by a QR factorisation of [AZ, EZ, B].

    This is slower than a Gram matrix, and holds 2·rank more vectors. `A` and `E` are the products to use,
    and `blocks` are two blocks of work space.
    """
    pencil, (block, image) = form.pencil, blocks
    images = pencil.vectors(2 * len(factor)).reshape(2, len(factor), pencil.length)
    for batch in pencil.packed(factor, block):
        for product, vectors in zip((A, E), images, strict=True):
            pencil.unpack(product.apply(block, image), vectors[batch])
    if pencil.ranks.count == 1 and pencil.length <= 4 * len(factor):  # A QR factorisation would gain nothing.
        return _norm_from_triangle(np.vstack([*images, form.loads]).T, len(factor))
    workspace = Workspace(pencil.length, 0, 1, pencil.ranks)
    triangle = workspace.triangular_factor([*images[0], *images[1], *form.loads])
    return collective(_norm_from_triangle)(triangle, len(factor))


def _norm_from_gram(gram: Floats, core: Floats, most_cancellation: float) -> float | None:
    """Return ‖U·core·Uᵀ‖_F from `gram` = UᵀU, or None if it is too small to be trusted."""
    product, lengths = core @ gram, np.sqrt(np.diag(gram))
    norm = math.sqrt(abs(np.einsum("ij,ji", product, product)))
    uncancelled = frobenius_norm(core * lengths * lengths[:, None])
    return norm if norm > max(uncancelled / most_cancellation, _SMALLEST) else None


def _norm_from_triangle(triangle: Floats, rank: int) -> float:
    """Return the unweighted residual from the coordinates of [AZ, EZ, B] in an orthonormal basis."""
    stiff, heavy, loads = np.split(triangle / np.abs(triangle[:, 2 * rank :]).max(), [rank, 2 * rank], axis=1)
    half = stiff @ heavy.T
    return float(np.linalg.norm(half + half.T - loads @ loads.T) / np.linalg.norm(loads @ loads.T))
