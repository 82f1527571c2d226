"""The one place where a solver's long vectors live, with the plain back end's operations on them."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr
from scipy.linalg.blas import dgemm, dgemv

from lyapbench.arrays import Floats
from lyapbench.machine.memory import require_memory
from lyapbench.machine.ranks import Ranks
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.workspaces.rational_arnoldi import rational_basis

Slots = list[int]

_BYTES = 8  # A double has this many bytes.
CACHE_LINE = 8  # A cache line holds this many doubles.
_STRIP = 24  # The sizes of the kernels' blocks divide this number.
# Rows are taken a chunk at a time, so that a temporary of a hundred columns is about one vector long.
_CHUNKS = 100
# A chunk in this range is worth a call of BLAS, and still fits in the cache.
_SHORTEST_CHUNK, _LONGEST_CHUNK = 512, 4096


class Workspace:
    """Vectors of `rows` entries, known by their slots. Inner products are summed over the ranks.

    The constructor, `reserve`, `inner`, `project_out` and `triangular_factor` are collective.
    """

    rational_basis = staticmethod(rational_basis)

    def __init__(self, rows: int, capacity: int, threads: int, ranks: Ranks) -> None:
        self.rows, self.threads, self.ranks = rows, threads, ranks
        # An odd number of cache lines apart, the vectors' entries fall into different cache sets.
        self._stride = _STRIP * (math.ceil(rows / _STRIP) | 1)
        if capacity:
            self._require_room(capacity, capacity)
        self._buffer = np.zeros(capacity * self._stride + CACHE_LINE)
        self._offset = aligned_start(self._buffer)
        self.capacity = capacity
        self._free = list(range(capacity))

    @property
    def vectors(self) -> Floats:
        """A row a slot, padded with zeros. The view must not outlive a call of `reserve` or `extract`."""
        end = self._offset + self.capacity * self._stride
        return self._buffer[self._offset : end].reshape(self.capacity, self._stride)

    @property
    def free(self) -> int:
        return len(self._free)

    def __getitem__(self, slot: int) -> Floats:
        start = self._offset + slot * self._stride
        return self._buffer[start : start + self.rows]

    def take(self, count: int) -> Slots:
        if count > self.free:
            raise RuntimeError(f"{count} vectors were asked of a workspace with {self.free} left")
        taken, self._free = self._free[:count], self._free[count:]
        return taken

    def release(self, slots: Slots) -> None:
        self._free = sorted(self._free + slots)

    def reserve(self, count: int) -> None:
        """Grow until `count` slots are free; for the solvers that keep no budget."""
        if (missing := count - self.free) > 0:
            self._require_room(missing, self.capacity + missing)
            self._resize(len(self._buffer) + missing * self._stride)
            self._realign()
            self._free += range(self.capacity, self.capacity + missing)
            self.capacity += missing

    def extract(self, slots: Slots) -> Floats:
        """End the workspace: keep the vectors in `slots`, which ascend, and free the rest."""
        for place, slot in enumerate(slots):
            self._buffer[place * self.rows : (place + 1) * self.rows] = self[slot]
        self._resize(len(slots) * self.rows)
        factor, self._buffer = self._buffer, np.zeros(0)
        return factor.reshape(len(slots), self.rows)

    def combine(self, sources: Slots, weights: Floats, targets: Slots, accumulate: bool = False) -> None:
        """Set `targets` to sources·weights, or add that with `accumulate`. A target may be a source too."""
        if not targets:
            return
        vectors, weights = self.vectors, np.asfortranarray(weights)
        with blas_threads(self.threads):
            for chunk in self._chunks():
                combined = dgemm(1.0, vectors[sources, chunk].T, weights).T
                if accumulate:
                    combined += vectors[targets, chunk]
                vectors[targets, chunk] = combined

    def replace(self, slots: Slots, weights: Floats) -> Slots:
        """Put slots · weights in the place of `slots`, and return the ascending slots that hold it."""
        count = weights.shape[1]
        places = sorted(slots + self.take(max(count - len(slots), 0)))
        self.combine(slots, weights, places[:count])
        self.release(places[count:])
        return places[:count]

    def inner(self, left: Slots, right: Slots) -> Floats:
        """Return the matrix of inner products."""
        vectors, products = self.vectors, np.zeros((len(left), len(right)))
        with blas_threads(self.threads):
            for chunk in self._chunks():
                products += dgemm(1.0, vectors[left, chunk].T, vectors[right, chunk].T, trans_a=True)
        return self.ranks.sum(products)

    def project_out(self, slots: Slots, lengths: Floats, target: int) -> float:
        """Do one Gram–Schmidt pass against orthogonal vectors of the given lengths, and return
        the new norm.
        """
        block, w = self.vectors[min(slots) : max(slots) + 1].T, self.vectors[target]
        weights = np.zeros(block.shape[1])
        weights[np.subtract(slots, min(slots))] = lengths**-2.0
        with blas_threads(self.threads):
            w -= dgemv(1.0, block, weights * self.ranks.sum(dgemv(1.0, block, w, trans=1)))
        return math.sqrt(self.ranks.total(w @ w))

    def triangular_factor(self, columns: Sequence[Floats]) -> Floats:
        """Return R of the QR factorisation of any contiguous long vectors, without Q."""
        return self.ranks.reduce(self._local_triangle(columns), stacked_triangle)

    def _local_triangle(self, columns: Sequence[Floats]) -> Floats:
        triangle = np.zeros((len(columns), len(columns)))
        for chunk in self._chunks():
            triangle = stacked_triangle(triangle, np.array([column[chunk] for column in columns]).T)
        return triangle

    def _resize(self, length: int) -> None:
        """Resize the buffer in place, or copy it if something else refers to it, as a debugger does."""
        try:
            self._buffer.resize(length)
        except ValueError:
            kept, self._buffer = self._buffer[:length], np.zeros(length)
            self._buffer[: len(kept)] = kept

    def _realign(self) -> None:
        """Put the vectors back on cache lines after the buffer has moved."""
        old, new, length = self._offset, aligned_start(self._buffer), self.capacity * self._stride
        if new != old:
            self._buffer[new : new + length] = self._buffer[old : old + length]
            self._buffer[new + length : old + length] = 0
            self._offset = new

    def _chunks(self) -> list[slice]:
        length = min(max(self.rows // _CHUNKS, _SHORTEST_CHUNK), _LONGEST_CHUNK)
        return [slice(start, min(start + length, self.rows)) for start in range(0, self.rows, length)]

    def _require_room(self, more: int, total: int) -> None:
        with self.ranks.together():
            require_memory(
                _BYTES * more * self._stride * self.ranks.on_this_machine,
                f"making room for {total} vectors of {self.rows} entries",
                "Use a smaller maxmem, a solver that keeps to it, or more machines.",
            )


def aligned_start(buffer: Floats) -> int:
    """Return the first index that starts a cache line."""
    return -(buffer.ctypes.data // _BYTES) % CACHE_LINE


def stacked_triangle(upper: Floats, lower: Floats) -> Floats:
    """Return the factor R of the QR factorisation of `upper` stacked on `lower`."""
    return qr(np.vstack([upper, lower]), mode="raw", overwrite_a=True, check_finite=False)[1]
