"""The workspace of the tuned back end: the same operations, by compiled kernels and in place."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels import arnoldi, blocks, tall_qr, vectors
from lyapbench.kernels.team import Team, team
from lyapbench.operators.workspaces.plain import CACHE_LINE, Slots, Workspace, aligned_start, stacked_triangle

FEW_VECTORS = 32  # Up to this many targets, a product with many long vectors is limited by their bytes.
_TILE_DOUBLES = 24_000  # A tile of the sources with this many doubles stays in the second-level cache.
_LONGEST_TILE = 960  # With few sources, a tile of more rows gains nothing.
_INNER_BLOCK = 3, 4  # `blocks.inner` holds a block of products of this shape in registers.
_FLOPS_PER_READ = 8  # So many multiply-adds in registers cost as much as one on a vector in memory.
_QR_FLOPS_PER_READ = 4  # Householder's reflections reuse less, so their figure is lower.


class TunedWorkspace(Workspace):
    @staticmethod
    def rational_basis(diagonal: Floats, couplings: Floats, starts: list[Floats], shifts: Floats) -> Floats:
        size, count = len(diagonal), 0
        basis, pivots = aligned_rows(len(starts) * len(shifts), size), np.empty((len(shifts), size))
        for start in starts:
            length = arnoldi.rational_arnoldi(diagonal, couplings, shifts, start, basis[count:], pivots)
            count = arnoldi.merge(basis, count, count + length, size) if count else length
        return np.ascontiguousarray(basis[:count, :size].T)

    def combine(self, sources: Slots, weights: Floats, targets: Slots, accumulate: bool = False) -> None:
        if not targets:
            return
        if len(targets) <= FEW_VECTORS:
            places = self._addresses(sources), weights, self._addresses(targets)
            combine_few(team(self.threads), self._stride, *places, accumulate)
            return
        padded = np.zeros((len(sources), _round_up(len(targets), blocks.GROUP)))
        padded[:, : len(targets)] = weights
        grouped = np.ascontiguousarray(padded.reshape(len(sources), -1, blocks.GROUP).transpose(1, 0, 2))
        tile = _round_up(min(_TILE_DOUBLES // len(sources), _LONGEST_TILE), blocks.STRIP)
        size = self._team_size(len(sources) * (1 + len(targets) / _FLOPS_PER_READ))
        scratch = aligned_rows(size, tile * len(sources))
        arguments = _indices(sources), grouped, _indices(targets), accumulate, scratch, tile
        team(self.threads).run(size, blocks.combine, self.vectors, *arguments)

    def inner(self, left: Slots, right: Slots) -> Floats:
        products = inner(team(self.threads), self._stride, self._addresses(left), self._addresses(right))
        return self.ranks.sum(products)

    def _addresses(self, slots: Slots) -> Indices:
        return self.vectors.ctypes.data + self.vectors.strides[0] * _indices(slots)

    def project_out(self, slots: Slots, lengths: Floats, target: int) -> float:
        size, run = self._team_size(len(slots) / 2), team(self.threads).run
        parts = np.empty((size, len(slots)))
        run(size, vectors.overlaps, self.vectors, _indices(slots), target, parts)
        weights = self.ranks.sum(parts.sum(axis=0)) / lengths**2
        return math.sqrt(
            self.ranks.total(run(size, vectors.subtract, self.vectors, _indices(slots), target, weights))
        )

    def _local_triangle(self, columns: Sequence[Floats]) -> Floats:
        count = len(columns)
        size = self._team_size(count * count / _QR_FLOPS_PER_READ)
        triangles = np.zeros((size, count, count + tall_qr.SPARE))
        scratch = aligned_rows(size, tall_qr.TILE * (count + tall_qr.SPARE))
        addresses = _indices([column.ctypes.data for column in columns])
        team(self.threads).run(size, tall_qr.triangularise, addresses, self.rows, triangles, scratch)
        return functools.reduce(stacked_triangle, triangles[:, :, :count])

    def _team_size(self, work_per_row: float) -> int:
        return team(self.threads).size_for(self.rows * work_per_row)


def inner(crew: Team, length: int, left: Indices, right: Indices) -> Floats:
    """Return the inner products of the vectors at the addresses `left` with those at `right`."""
    rows, columns = _padded(left, _INNER_BLOCK[0]), _padded(right, _INNER_BLOCK[1])
    size = crew.size_for(length * len(left) * (1 + len(right) / _FLOPS_PER_READ))
    parts, is_symmetric = np.zeros((size, len(rows), len(columns))), np.array_equal(left, right)
    crew.run(size, blocks.inner, length, rows, columns, is_symmetric, parts)
    products = parts.sum(axis=0)[: len(left), : len(right)]
    return np.triu(products) + np.triu(products, 1).T if is_symmetric else products


def combine_few(
    crew: Team, length: int, sources: Indices, weights: Floats, targets: Indices, accumulate: bool
) -> None:
    """Set the vectors at the addresses `targets` to sources·weights, or add that with `accumulate`."""
    size = crew.size_for(length * len(sources) * (1 + len(targets) / _FLOPS_PER_READ))
    padded = np.zeros((_round_up(len(sources), 4), _round_up(len(targets), 2)))
    padded[: len(sources), : len(targets)] = weights
    grouped = np.ascontiguousarray(padded.reshape(len(padded) // 4, 4, -1, 2).transpose(0, 2, 3, 1))
    scratch = aligned_rows(size, blocks.FEW_TILE * padded.shape[1])
    crew.run(size, blocks.combine_few, length, _padded(sources, 4), grouped, targets, accumulate, scratch)


def aligned_rows(count: int, length: int, precision: type = np.float64) -> Floats:
    """Zeros whose rows start on cache lines; they may be longer than asked."""
    per_double = 8 // np.dtype(precision).itemsize
    stride = _round_up(-(-length // per_double), CACHE_LINE)
    buffer = np.zeros(count * stride + CACHE_LINE)
    start = aligned_start(buffer)
    return buffer[start : start + count * stride].view(precision).reshape(count, per_double * stride)


def _round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def _indices(slots: Slots) -> Indices:
    return np.array(slots, dtype=np.int64)


def _padded(addresses: Indices, unit: int) -> Indices:
    """Return the addresses, with the last one repeated up to a multiple of `unit`."""
    return np.append(addresses, addresses[-1:].repeat(-len(addresses) % unit))
