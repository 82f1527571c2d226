"""A and E side by side, and the plain back end's operations on long vectors.

Long vectors are held in two layouts. Sparse products and conjugate gradients work on a *block*, which has a
column for each vector, and at most `BLOCK` of them. Dense work takes *vectors*, which are the rows of an
array of any height, and leaves them to matrix–matrix BLAS. Both may be padded with zeros, so they come from
the pencil. Inner products are collective.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.machine import mapped_arrays
from lyapbench.machine.memory import require_memory
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.base import Operator

BLOCK = 8
_CHUNK = 48_000  # BLAS gets this many doubles at a time, which stay in the second-level cache.
_SHORTEST_CHUNK = 512  # It gets at least this many entries of each vector, to run at its full speed.
# Vectors are multiplied by A or E one panel at a time. A sixth of them costs little memory and spares almost
# half of a symmetric product, and BLAS gains nothing from more than 96.
_PANELS, _WIDEST_PANEL = 6, 96


class Product(Protocol):
    """Whatever multiplies a block."""

    def apply(self, x: Floats, out: Floats) -> Floats: ...


class BlockMatrix:
    """`product` takes a block to a new one."""

    def __init__(self, product: Callable[[Floats], Floats]) -> None:
        self._product = product

    def product(self, x: Floats) -> Floats:
        return self._product(x)

    def apply(self, x: Floats, out: Floats) -> Floats:
        out[:] = self.product(x)
        return out

    def residual(self, x: Floats, load: Floats, out: Floats) -> None:
        """Set `out` to load − Mx."""
        np.subtract(load, self.product(x), out=out)


class Pencil:
    """A and E are stored matrices or operators, and E may be None. Row i is the unknown order[i], if any."""

    # A compiled pencil has fused conjugate gradients, a cycle in single precision, and a compensated product.
    is_compiled = False
    order: Indices | None = None

    def __init__(self, A: Any, E: Any, rows: int, threads: int, ranks: Ranks = ALONE) -> None:
        self.rows = self.length = rows
        self.threads, self.ranks = threads, ranks
        self._given = A, E
        self.A, self.E = block_matrix(A), block_matrix(E)

    def shifted(self, shift: float) -> BlockMatrix:
        """Return A + shift·E, which is valid until the next call."""
        A, E = self._given
        if isinstance(A, Operator) or isinstance(E, Operator) or not sparse.issparse(A):
            return BlockMatrix(lambda x: self.A.product(x) + shift * self.E.product(x))
        return block_matrix(A + shift * (sparse.eye_array(self.rows, format="csr") if E is None else E))

    def release(self) -> None:
        """Free what `shifted` keeps."""

    def padded(self, rows: int) -> int:
        """Return the length of the blocks and vectors for so many `rows`."""
        return rows

    def transfer(self, matrix: Matrix, precision: type) -> BlockMatrix:
        """Wrap a sparse matrix that maps between the blocks of two grids, which have this `precision`."""
        return block_matrix(matrix)

    def grid_matrix(self, A: Matrix, precision: type) -> Callable[[Floats], BlockMatrix]:
        """Return a function from a vector d to A + diag(d) on a coarse grid, valid until its next call."""
        return lambda diagonal: block_matrix(A + sparse.diags_array(diagonal))

    def width(self, columns: int) -> int:
        """Return how many columns a block has, with its padding, if it holds so many `columns`."""
        return columns

    def block(self, columns: int) -> Floats:
        """Return a block of zeros with room for so many `columns`."""
        return np.zeros((self.length, self.width(columns)))

    def random_block(self, scale: Floats) -> Floats:
        """Return a column of normal numbers, the same in every run, with a `scale` for each row."""
        block = self.block(1)
        block[: self.rows, 0] = np.random.default_rng(self.ranks.rank).standard_normal(self.rows)
        return self.blend(block, 1.0, block, 0.0, block, scale)

    def vectors(self, count: int, precision: type = np.float64) -> Any:
        """Return room for `count` vectors of zeros, which take memory only once they are written to."""
        with self.ranks.together():
            require_memory(
                np.dtype(precision).itemsize * count * self.length * self.ranks.on_this_machine,
                f"making room for {count} vectors of {self.rows} entries",
                "Use a smaller maxmem, a larger tol, fewer columns, or more machines.",
            )
        return mapped_arrays.zeros(count, self.length, precision)

    def from_given(self, values: Floats, padding: float = 0.0) -> Floats:
        """Return a copy of vectors or of one vector, moved from the equation's order into the pencil's."""
        moved = np.empty((*values.shape[:-1], self.length))
        moved[..., : self.rows] = values if self.order is None else np.take(values, self.order, axis=-1)
        moved[..., self.rows :] = padding
        return moved

    def adopted(self, vectors: Floats) -> Floats:
        """Return what `from_given` does, but without a copy if the pencil neither reorders nor pads."""
        return vectors if self.order is None and self.length == self.rows else self.from_given(vectors)

    def to_given(self, values: Floats) -> Floats:
        if self.places is None:
            return values[..., : self.rows].copy()
        return np.take(values, self.places, axis=-1)

    def moved_to_given(self, vectors: Floats) -> Floats:
        """Return what `to_given` does, without holding both copies. The vectors are lost."""
        moved = np.empty((len(vectors), self.rows))
        return mapped_arrays.move(vectors, moved, lambda into, rows: np.copyto(into, self.to_given(rows)))

    @cached_property
    def places(self) -> Indices | None:
        """The row of each unknown."""
        if self.order is None:
            return None
        places = np.empty(self.rows, dtype=np.int64)
        places[self.order] = np.arange(self.rows)
        return places

    def pack(self, vectors: Floats, block: Floats) -> Floats:
        """Return the block, with the vectors in its first columns and zeros in the others."""
        block[:, : len(vectors)], block[:, len(vectors) :] = vectors.T, 0
        return block

    def unpack(self, block: Floats, vectors: Floats, factor: float = 1.0, accumulate: bool = False) -> None:
        """Set the vectors to `factor` times the block's first columns, or add that with `accumulate`."""
        if accumulate:
            vectors += factor * block.T[: len(vectors)]
        else:
            np.multiply(block.T[: len(vectors)], factor, out=vectors)

    def packed(self, vectors: Floats, block: Floats) -> Iterator[slice]:
        """Pack one batch of the vectors after the other into `block`, and yield which they are."""
        for start in range(0, len(vectors), block.shape[1]):
            batch = slice(start, min(start + block.shape[1], len(vectors)))
            self.pack(vectors[batch], block)
            yield batch

    def images(
        self, matrix: Product, vectors: Floats, out: Floats | None = None, batch: int = BLOCK
    ) -> Floats:
        """Return the matrix times each vector, in `out` if that is given. It may be `vectors` itself."""
        out = np.empty_like(vectors) if out is None else out
        block, image = (self.block(min(len(vectors), batch) or 1) for _ in range(2))
        for part in self.packed(vectors, block):
            self.unpack(matrix.apply(block, image), out[part])
        return out

    def solve_with(self, solve: Callable[[Floats], Floats], load: Floats, x: Floats, columns: int) -> None:
        """Fill the block x from the first columns of `load`, by a function of vectors in the given order."""
        vectors = np.empty((columns, self.length))
        self.unpack(load, vectors)
        self.pack(self.from_given(solve(self.to_given(vectors))), x)

    def gram(
        self, vectors: Floats, matrix: Product, batch: int = BLOCK, known: Floats | None = None
    ) -> Floats:
        """Return VᵀMV for a symmetric M.

        `known` is that matrix for the leading vectors, if the caller has it.

        Of two new vectors, M multiplies the earlier. In a factor that is the smoother, which rounds less.
        """
        count, first = len(vectors), 0 if known is None else len(known)
        lower, parts = np.zeros((count, count)), panels(first, count, batch)
        lower[:first, :first] = known
        for part in parts:
            width = part.stop - part.start
            if width <= batch and not first:  # So few vectors are faster in a block than through BLAS.
                block, image = self.pack(vectors[part], self.block(width)), self.block(width)
                products = self.inner(vectors[part.start :], [matrix.apply(block, image)])
                lower[part.start :, part] = products[0, :, :width]
                continue
            images = self.images(matrix, vectors[part], None, batch)
            lower[part.start :, part] = self.products(vectors[part.start :], images)
            lower[part, :first] = self.products(images, vectors[:first])
            del images
        return np.tril(lower) + np.tril(lower, -1).T

    def products(self, left: Floats, right: Floats) -> Floats:
        """Return the inner products of two sets of vectors, left·rightᵀ."""
        parts = self._in_parts(lambda rows: left[:, rows] @ right[:, rows].T, left.size * (len(right) + 4))
        return self.ranks.sum(sum(parts[1:], parts[0].astype(float, copy=False)))

    def scale(self, vectors: Floats, factors: Floats, out: Any) -> None:
        """Set `out` to each vector times its factor.

        The two may be the same, or `out` may have single precision.
        """

        def scale_rows(rows: slice) -> None:
            np.multiply(vectors[:, rows], factors[:, None], out=out[:, rows], casting="same_kind")

        self._in_parts(scale_rows, 8 * vectors.size)

    def blend(
        self, out: Floats, a: float, x: Floats, b: float, y: Floats, scale: Floats | None = None
    ) -> Floats:
        """Set `out` to a·scale·x + b·y, with a scale for each row."""
        first = a * x if scale is None else (a * scale)[:, None] * x
        out[:] = first + b * y if b else first
        return out

    def dots(self, x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
        """Return Σ weights·x·y for each column."""
        weighted = x if weights is None else x * weights[:, None]
        return self.ranks.sum(weighted.T @ y[:, 0] if x.shape[1] == 1 else np.einsum("ij,ij->j", weighted, y))

    def inner(self, vectors: Floats, blocks: Sequence[Floats]) -> Floats:
        """Return vectors @ block for each block, stacked."""
        return self.ranks.sum(np.array([vectors @ block for block in blocks]))

    def combine(self, vectors: Floats, weights: Floats, block: Floats, accumulate: bool = False) -> Floats:
        """Set the block to vectorsᵀ·weights, or add that with `accumulate`.

        The weights may have fewer columns than the block.
        """
        if not accumulate:
            block[:] = 0
        block[:, : weights.shape[1]] += vectors.T @ weights
        return block

    def rotate(self, vectors: Floats, weights: Floats, out: Floats, accumulate: bool = False) -> Floats:
        """Set `out` to weightsᵀ·vectors, or add that with `accumulate`. The two may share memory."""
        mixing = np.ascontiguousarray(weights.T)
        length = max(_CHUNK // max(len(vectors), len(out), 1), _SHORTEST_CHUNK)

        def rotate_rows(rows: slice) -> None:
            for start in range(rows.start, rows.stop, length):
                chunk = slice(start, min(start + length, rows.stop))
                if accumulate:
                    out[:, chunk] += mixing @ vectors[:, chunk]
                else:
                    out[:, chunk] = mixing @ vectors[:, chunk]

        self._in_parts(rotate_rows, vectors.size * (len(out) + 4))
        return out

    def _in_parts(self, task: Callable[[slice], Any], multiplications: float) -> list[Any]:
        """Return the results of a task of this size on ranges of rows that cover them all, here just one."""
        return [task(slice(0, self.length))]


def panels(first: int, count: int, batch: int = BLOCK) -> list[slice]:
    """Divide the vectors from `first` up to `count` into panels, each of whole batches."""
    width = batch * max(min(count // _PANELS, _WIDEST_PANEL) // batch, 1)
    return [slice(start, min(start + width, count)) for start in range(first, count, width)]


def block_matrix(matrix: Any) -> BlockMatrix:
    """Wrap a stored matrix or an operator so that it multiplies blocks. None stands for the identity."""
    if matrix is None:
        return BlockMatrix(np.copy)
    if not isinstance(matrix, Operator):
        return BlockMatrix(matrix.__matmul__)

    def by_columns(block: Floats) -> Floats:
        images = np.zeros(block.shape[::-1])
        with blas_threads(matrix.threads):
            for column, image in zip(np.ascontiguousarray(block.T), images, strict=True):
                # All ranks must take part in a product, but alone an unused column needs none.
                if matrix.ranks.count > 1 or column.any():
                    image[:] = matrix.product(column, image)
        return images.T

    return BlockMatrix(by_columns)
