"""The workspace of the tuned back end: the same operations, by compiled kernels and in place."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels import arnoldi, blocks, tall_qr, vectors
from lyapbench.kernels.team import team
from lyapbench.operators.workspaces.plain import CACHE_LINE, Slots, Workspace, aligned_start, stacked_triangle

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
        padded = np.zeros((len(sources), _round_up(len(targets), blocks.GROUP)))
        padded[:, : len(targets)] = weights
        grouped = np.ascontiguousarray(padded.reshape(len(sources), -1, blocks.GROUP).transpose(1, 0, 2))
        tile = _round_up(min(_TILE_DOUBLES // len(sources), _LONGEST_TILE), blocks.STRIP)
        size = self._team_size(len(sources) * (1 + len(targets) / _FLOPS_PER_READ))
        scratch = aligned_rows(size, tile * len(sources))
        arguments = _indices(sources), grouped, _indices(targets), accumulate, scratch, tile
        team(self.threads).run(size, blocks.combine, self.vectors, *arguments)

    def inner(self, left: Slots, right: Slots) -> Floats:
        rows, columns = _indices(left, _INNER_BLOCK[0]), _indices(right, _INNER_BLOCK[1])
        size = self._team_size(len(left) * (1 + len(right) / _FLOPS_PER_READ))
        parts = np.zeros((size, len(rows), len(columns)))
        team(self.threads).run(size, blocks.inner, self.vectors, rows, columns, left == right, parts)
        products = parts.sum(axis=0)[: len(left), : len(right)]
        return self.ranks.sum(np.triu(products) + np.triu(products, 1).T if left == right else products)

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


def aligned_rows(count: int, length: int) -> Floats:
    """Zeros whose rows start on cache lines; they may be longer than asked."""
    stride = _round_up(length, CACHE_LINE)
    buffer = np.zeros(count * stride + CACHE_LINE)
    start = aligned_start(buffer)
    return buffer[start : start + count * stride].reshape(count, stride)


def _round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def _indices(slots: Slots, unit: int = 1) -> Indices:
    """Return the slots, with the last one repeated up to a multiple of `unit`."""
    return np.array(slots + slots[-1:] * (-len(slots) % unit), dtype=np.int64)
