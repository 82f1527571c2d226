"""A and E side by side, applied to blocks of columns, with the plain back end's operations on those.

A block is an array with a column for each vector, of at most `BLOCK` columns. `vectors` are the rows of an
array. Both may be padded with zeros, so they come from the pencil. Inner products are collective.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.machine import mapped_arrays
from lyapbench.machine.memory import require_memory
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.base import Operator

BLOCK = 8
_CHUNK = 48_000  # doubles at a time, which stay in the second-level cache
_SHORTEST_CHUNK = 512  # rows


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
        """out = load − Mx."""
        np.subtract(load, self.product(x), out=out)


class Pencil:
    """A and E are stored matrices or operators, and E may be None. Row i is the unknown order[i], if any."""

    compiled = False
    order: Indices | None = None

    def __init__(self, A: Any, E: Any, rows: int, threads: int, ranks: Ranks = ALONE) -> None:
        self.rows = self.length = rows
        self.threads, self.ranks = threads, ranks
        self._given = A, E
        self.A, self.E = block_matrix(A), block_matrix(E)

    def shifted(self, shift: float) -> BlockMatrix:
        """A + shift·E. It is valid until the next call."""
        A, E = self._given
        if isinstance(A, Operator) or isinstance(E, Operator) or not sparse.issparse(A):
            return BlockMatrix(lambda x: self.A.product(x) + shift * self.E.product(x))
        return block_matrix(A + shift * (self._identity if E is None else E))

    def release(self) -> None:
        """Free what `shifted` keeps."""

    def transfer(self, matrix: Matrix) -> BlockMatrix:
        """A sparse matrix between this pencil's blocks and a coarser one's."""
        return block_matrix(matrix)

    def dense(self, matrix: Floats) -> BlockMatrix:
        """A small matrix on this pencil's blocks."""
        return block_matrix(matrix)

    def sparse_product(self, left: Matrix, right: Matrix) -> Matrix:
        return left @ right

    def coarser(self, A: Matrix, E: Matrix) -> "Pencil":
        """A pencil of the same kind, with its unknowns in the order given."""
        return Pencil(A, E, A.shape[0], self.threads)

    @cached_property
    def _identity(self) -> Any:
        return sparse.eye_array(self.rows, format="csr")

    def width(self, columns: int) -> int:
        return columns

    def block(self, columns: int) -> Floats:
        return np.zeros((self.length, self.width(columns)))

    def random_block(self, scale: Floats) -> Floats:
        """One column of normal numbers, the same in every run, with a scale for each row."""
        block = self.block(1)
        block[: self.rows, 0] = np.random.default_rng(self.ranks.rank).standard_normal(self.rows)
        return self.blend(block, 1.0, block, 0.0, block, scale)

    def vectors(self, count: int) -> Floats:
        with self.ranks.together():
            require_memory(
                8.0 * count * self.length * self.ranks.on_this_machine,
                f"making room for {count} vectors of {self.rows} entries",
                "Use a smaller maxmem, a larger tol, fewer columns, or more machines.",
            )
        return mapped_arrays.zeros(count, self.length)

    def from_given(self, values: Floats, padding: float = 0.0) -> Floats:
        """Vectors or one vector, from the equation's order into the pencil's."""
        moved = np.empty((*values.shape[:-1], self.length))
        moved[..., : self.rows] = values if self.order is None else np.take(values, self.order, axis=-1)
        moved[..., self.rows :] = padding
        return moved

    def to_given(self, values: Floats) -> Floats:
        if self.places is None:
            return values[..., : self.rows].copy()
        return np.take(values, self.places, axis=-1)

    def moved_to_given(self, vectors: Floats) -> Floats:
        """`to_given`, without holding both. The vectors are lost."""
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
        """The block, with the vectors in its first columns and zeros in the others."""
        block[:, : len(vectors)], block[:, len(vectors) :] = vectors.T, 0
        return block

    def unpack(self, block: Floats, vectors: Floats, factor: float = 1.0, accumulate: bool = False) -> None:
        """vectors = or += factor times the block's first columns."""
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

    def solve_with(self, solve: Callable[[Floats], Floats], load: Floats, x: Floats, columns: int) -> None:
        """x from the first columns of `load`, by a function of vectors in the equation's order."""
        vectors = np.empty((columns, self.length))
        self.unpack(load, vectors)
        self.pack(self.from_given(solve(self.to_given(vectors))), x)

    def gram(self, vectors: Floats, image: Callable[[Floats], Floats], block: Floats) -> Floats:
        """VᵀMV, where `image` applies the symmetric M to a block. Each pair multiplies its first by M."""
        lower = np.zeros((len(vectors), len(vectors)))
        for batch in self.packed(vectors, block):
            products = self.inner(vectors[batch.start :], [image(block)])[0]
            lower[batch.start :, batch] = products[:, : batch.stop - batch.start]
        return np.tril(lower) + np.tril(lower, -1).T

    def blend(
        self, out: Floats, a: float, x: Floats, b: float, y: Floats, scale: Floats | None = None
    ) -> Floats:
        """out = a·scale·x + b·y, with a scale for each row."""
        first = a * x if scale is None else (a * scale)[:, None] * x
        out[:] = first + b * y if b else first
        return out

    def dots(self, x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
        """Σ weights·x·y for each column."""
        weighted = x if weights is None else x * weights[:, None]
        return self.ranks.sum(weighted.T @ y[:, 0] if x.shape[1] == 1 else np.einsum("ij,ij->j", weighted, y))

    def inner(self, vectors: Floats, blocks: Sequence[Floats]) -> Floats:
        """vectors @ block for each block, stacked."""
        return self.ranks.sum(np.array([vectors @ block for block in blocks]))

    def combine(self, vectors: Floats, weights: Floats, block: Floats, accumulate: bool = False) -> Floats:
        """block = or += vectorsᵀ·weights. The weights may have fewer columns than the block."""
        if not accumulate:
            block[:] = 0
        block[:, : weights.shape[1]] += vectors.T @ weights
        return block

    def rotate(self, vectors: Floats, weights: Floats, out: Floats) -> None:
        """out = weightsᵀ·vectors. The two may share memory."""
        self._rotate_part(0, 1, vectors, np.ascontiguousarray(weights.T), out)

    def _rotate_part(self, part: int, parts: int, vectors: Floats, mixing: Floats, out: Floats) -> None:
        rows = max(_CHUNK // max(len(vectors), 1), _SHORTEST_CHUNK)
        for start in range(part * rows, self.length, parts * rows):
            out[:, start : start + rows] = mixing @ vectors[:, start : start + rows]


def block_matrix(matrix: Any) -> BlockMatrix:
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
