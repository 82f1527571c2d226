"""ADI's factor Z, which grows by a few columns in each step and is compressed only when memory demands it."""

import math

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.orthogonal import compressed, numerical_rank
from lyapbench.machine import mapped_arrays
from lyapbench.machine.ranks import collective

_LEAST_ROOM = 32  # However small maxmem is, this many columns fit beside those that the rank needs.
_MOST_FIRST_ROOM = 256  # However large it is, no more are set aside before they are needed.
_COLUMNS_PER_RANK = 2.2  # With several loads, Z may hold this many times its rank, beside the spare vectors.


class GrowingFactor:
    """Holds the columns of Z for an equation whose B has `columns` columns. Every method is collective.

    A compression may drop a part of ZZᵀ with a norm below `negligible`, and `dropped` sums those norms.
    `norm` is a lower bound on ‖ZZᵀ‖, and `rounding` the most that rounded products can have changed in it.
    """

    def __init__(self, form: PencilForm, columns: int) -> None:
        self._form, self._columns, self._count = form, columns, 0
        self.negligible = self.dropped = self.norm = self.rounding = 0.0
        self._room = min(max(form.spare_vectors, _LEAST_ROOM), _MOST_FIRST_ROOM)
        self._store = form.pencil.vectors(self._capacity(columns))
        self._gram = np.zeros((0, 0))  # This is ZᵀEZ, for as many columns as it has been computed.

    def new_columns(self, count: int) -> Floats:
        """Lengthen Z by `count` columns, and return them as rows for the caller to fill."""
        if self._count + count > len(self._store):
            self._make_room(count)
        self._count += count
        return self._store[self._count - count : self._count]

    def add_norms(self, added: float, rounding: float) -> None:
        """Update `norm` and `rounding` with the two figures that `RecentColumns.add` returns."""
        self.norm, self.rounding = math.hypot(self.norm, added), self.rounding + rounding

    def take(self) -> tuple[Floats, Floats]:
        """Return all columns, as rows, and ZᵀEZ for the leading ones. This object is unusable afterwards."""
        store, self._store = self._store, np.zeros((0, 0))
        mapped_arrays.release(store[self._count :])
        return store[: self._count], self._gram

    def _capacity(self, rank: int) -> int:
        """Return how many columns the memory bound allows while Z has this rank."""
        return self._room + math.ceil((_COLUMNS_PER_RANK if self._columns > 1 else 1) * rank)

    def _make_room(self, count: int) -> None:
        """Let the store grow with the rank of Z, and compress Z only if that leaves little room."""
        form, columns = self._form, self._store[: self._count]
        self._gram = form.pencil.gram(columns, form.pencil.E, form.batch, self._gram)
        rank = min(collective(numerical_rank)(self._gram, self.negligible), form.equation.size)
        if self._capacity(rank) < self._count + max(count, self._count // 8, _LEAST_ROOM // 2):
            rank = self._count = len(compressed(form, columns, self._gram, self.negligible))
            self._gram, self.dropped = np.zeros((0, 0)), self.dropped + self.negligible
        if (capacity := max(self._capacity(rank), self._count + count)) > len(self._store):
            self._store = mapped_arrays.move(self._store[: self._count], form.pencil.vectors(capacity))
