"""The pencil of the tuned back end: A and E on one sliced pattern, and compiled loops over blocks."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.kernels import interleaved
from lyapbench.kernels.team import team
from lyapbench.operators.entries import is_diagonal, looks_banded
from lyapbench.operators.plain.pencil import BlockMatrix, Pencil
from lyapbench.operators.tuned.block_slices import SlicedBlockMatrix, SlicedPattern, padded_length
from lyapbench.operators.tuned.matrices import clustered_order
from lyapbench.operators.workspaces.tuned import FEW_VECTORS, aligned_rows, combine_few, inner

_FEW_PRODUCTS = 64  # Our kernel beats BLAS on the inner products with up to this many vectors.
_BLAS_SPEED = 8  # BLAS does this many multiply-adds in the time that a loop over vectors takes for one.


class TunedPencil(Pencil):
    """The pencil of CSR matrices. With `reorder`, indices are sorted and an irregular mesh is reordered."""

    is_compiled = True

    def __init__(self, A: Matrix, E: Matrix | None, threads: int, reorder: bool = True) -> None:
        super().__init__(None, None, A.shape[0], threads)
        self.length, self.team = padded_length(self.rows), team(threads)
        full_mass = E is not None and not is_diagonal(E)
        joint = _joint_pattern(A, E) if full_mass else A
        banded = reorder and looks_banded(joint)
        if reorder and not banded:
            self.order = clustered_order(joint)
        self._pattern = SlicedPattern(joint, self.team, self.order, self.places, banded)
        self.A: SlicedBlockMatrix = self._pattern.matrix(A)
        self._masses: Floats | None = None
        if full_mass:
            self.E = self._full_mass = self._pattern.matrix(E)
        else:
            self._masses = self.from_given(np.ones(self.rows) if E is None else E.diagonal())
            self.E = _Diagonal(self, self._masses)

    def shifted(self, shift: float) -> SlicedBlockMatrix:
        if self._masses is None:
            out, A, E = (matrix.values[:, None] for matrix in (self._shifted, self.A, self._full_mass))
            self.blend(out, shift, E, 1.0, A)
        else:
            places, stiffnesses, masses = self._diagonal
            self._shifted.values[places] = stiffnesses + shift * masses
        return self._shifted

    def release(self) -> None:
        for name in "_shifted", "_diagonal":
            vars(self).pop(name, None)

    def padded(self, rows: int) -> int:
        return padded_length(rows)

    def transfer(self, matrix: Matrix, precision: type) -> SlicedBlockMatrix:
        sliced = SlicedPattern(matrix, self.team).matrix(matrix)
        return sliced if precision is np.float64 else sliced.in_single_precision()

    def grid_matrix(self, A: Matrix, precision: type) -> Callable[[Floats], BlockMatrix]:
        matrix = self.transfer(A, precision)
        places = matrix.diagonal_places(A.shape[0])
        diagonal = matrix.values[places]

        def shifted(added: Floats) -> SlicedBlockMatrix:
            matrix.values[places] = diagonal + added
            return matrix

        return shifted

    @cached_property
    def _shifted(self) -> SlicedBlockMatrix:
        return self._pattern.matrix()

    @cached_property
    def _diagonal(self) -> tuple[Indices, Floats, Floats]:
        """Where a shift changes A's values, and A and E there. The other values are copied here, once."""
        assert self._masses is not None
        places = self.A.diagonal_places(self.rows)
        self._shifted.values[:] = self.A.values
        return places, self.A.values[places], self._masses[: self.rows]

    def width(self, columns: int) -> int:
        return 1 if columns == 1 else 4 if columns <= 4 else 8

    def block(self, columns: int) -> Floats:
        return aligned_rows(1, self.length * self.width(columns)).reshape(self.length, -1)

    def pack(self, vectors: Floats, block: Floats) -> Floats:
        self._run(block.size, interleaved.pack, _addresses(vectors), block)
        return block

    def unpack(self, block: Floats, vectors: Floats, factor: float = 1.0, accumulate: bool = False) -> None:
        self._run(block.size, interleaved.unpack, block, float(factor), _addresses(vectors), accumulate)

    def blend(
        self, out: Floats, a: float, x: Floats, b: float, y: Floats, scale: Floats | None = None
    ) -> Floats:
        self._run(x.size, interleaved.blend, out, float(a), x, _address(scale), float(b), y)
        return out

    def dots(self, x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
        parts = np.zeros((self.threads, 8))
        self._run(x.size, interleaved.dots, x, y, _address(weights), parts)
        return parts.sum(axis=0)[: x.shape[1]]

    def inner(self, vectors: Floats, blocks: Sequence[Floats]) -> Floats:
        count, width = len(vectors), blocks[0].shape[1]
        parts = np.zeros((self.threads, len(blocks), count + -count % 4, 8))
        work = vectors.size * (1 + len(blocks) * width / 4) / 2
        self._run(work / 2, interleaved.inner, vectors, _addresses(blocks), width, parts)
        return parts.sum(axis=0)[:, :count].reshape(len(blocks), count, 8 // width, width).sum(axis=2)

    def combine(self, vectors: Floats, weights: Floats, block: Floats, accumulate: bool = False) -> Floats:
        count, width = len(vectors), block.shape[1]
        octets = np.zeros((count + -count % 4, 8 // width, width))
        octets[:count, :, : weights.shape[1]] = weights[:, None]
        work = vectors.size * (1 + width / 4) / 2
        self._run(work / 2, interleaved.combine, vectors, octets.reshape(-1, 8), block, accumulate)
        return block

    def products(self, left: Floats, right: Floats) -> Floats:
        fewer, more = sorted((len(left), len(right)))
        if more == 1 or fewer > _FEW_PRODUCTS or not _suit_kernels(left, right):
            return super().products(left, right)
        if len(left) < len(right):
            return self.products(right, left).T
        return inner(self.team, self.length, _addresses(left), _addresses(right))

    def rotate(self, vectors: Floats, weights: Floats, out: Floats, accumulate: bool = False) -> Floats:
        if len(out) > FEW_VECTORS or not _suit_kernels(vectors, out):
            return super().rotate(vectors, weights, out, accumulate)
        combine_few(self.team, self.length, _addresses(vectors), weights, _addresses(out), accumulate)
        return out

    def _in_parts(self, task: Callable[[slice], Any], multiplications: float) -> list[Any]:
        """Run the task on a range of rows in each thread of the team.

        BLAS's own threads would go on spinning afterwards.
        """
        size = self.team.size_for(multiplications / _BLAS_SPEED)
        results: list[Any] = [None] * size
        bounds = [self.length // 8 * thread // size * 8 for thread in range(size + 1)]

        def part(thread: int, board: Floats) -> None:
            with np.errstate(all="ignore"):  # A worker thread does not inherit the caller's setting.
                results[thread] = task(slice(bounds[thread], bounds[thread + 1]))

        self.team.run(size, part)
        return results

    def _run(self, doubles: float, kernel: object, *arguments: object) -> None:
        self.team.run(self.team.size_for(2 * doubles), kernel, *arguments)


class _Diagonal(BlockMatrix):
    def __init__(self, pencil: TunedPencil, diagonal: Floats) -> None:
        super().__init__(lambda x: x * diagonal[:, None])
        self._team, self._diagonal = pencil.team, diagonal

    def apply(self, x: Floats, out: Floats) -> Floats:
        size = self._team.size_for(2 * x.size)
        self._team.run(size, interleaved.blend, out, 1.0, x, _address(self._diagonal), 0.0, x)
        return out


def _suit_kernels(*sets: Floats) -> bool:
    """Say whether each of these `sets` has vectors, and those are contiguous doubles."""
    return all(len(vectors) and vectors.dtype == float and vectors.strides[1] == 8 for vectors in sets)


def _joint_pattern(A: Matrix, E: Matrix) -> Matrix:
    if A.nnz == E.nnz and np.array_equal(A.indices, E.indices) and np.array_equal(A.indptr, E.indptr):
        return A
    first, second = (
        sparse.csr_array((np.ones(matrix.nnz, dtype=bool), matrix.indices, matrix.indptr), shape=matrix.shape)
        for matrix in (A, E)
    )
    return first + second


def _address(array: Floats | None) -> int:
    return 0 if array is None else array.ctypes.data


def _addresses(arrays: Sequence[Floats] | Floats) -> Indices:
    if isinstance(arrays, np.ndarray):
        return arrays.ctypes.data + arrays.strides[0] * np.arange(len(arrays), dtype=np.int64)
    return np.array([array.ctypes.data for array in arrays], dtype=np.int64)
