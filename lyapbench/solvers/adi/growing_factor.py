"""A factor that grows by blocks and is compressed on the way. Its newest columns give Galerkin starts."""

import math

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.orthogonal import mass_gram, principal_rotation
from lyapbench.machine import mapped_arrays
from lyapbench.machine.ranks import collective
from lyapbench.shifted.systems import not_definite
from lyapbench.solvers.adi.residual_factor import BATCH

_RECENT_BLOCKS = 6
_MOST_RECENT = 16  # columns; more cost more in dense work than they save in steps
_LEAST_ROOM = 32  # columns between two compressions; as many as the rank, where maxmem allows
_FIRST_STORE = 256  # columns at most, however large maxmem is
_SINGULAR = 16 * EPSILON  # vᵀAv against vᵀdiag(A)v
_UNRESOLVED = 1e-13, 1e-3  # of the recent columns' Gram matrix


class GrowingFactor:
    """Compression drops a part of ZZᵀ with a norm below `negligible`. Every method is collective."""

    def __init__(self, form: PencilForm, columns: int) -> None:
        self._form, self.negligible, self._count = form, 0.0, 0
        self.dropped = 0.0  # the most that compression has taken from ZZᵀ
        self._window = min(_RECENT_BLOCKS * columns, _MOST_RECENT)
        self._most_room = max(form.spare_vectors, _LEAST_ROOM)
        self._store = form.pencil.vectors(min(max(self._most_room, self._window + _LEAST_ROOM), _FIRST_STORE))
        self._projected = np.zeros((2, 0, 0))  # A and E on the recent columns
        self.ritz_values, self._ritz_vectors = np.zeros(0), np.zeros((0, 0))
        self.rounding = 0.0  # the most that the rounding of products with A can have changed in it
        self.norm = 0.0  # of ZZᵀ, from below: only columns that were recent together count as parallel

    def take(self) -> Floats:
        """All columns, as rows. The factor ends here."""
        store, self._store = self._store, np.zeros((0, 0))
        mapped_arrays.release(store[self._count :])
        return store[: self._count]

    def append(self, weight: float, block: Floats, images: list[Floats], count: int) -> None:
        """Add `weight` times the block's first columns. `images` are A and E times it."""
        pencil = self._form.pencil
        if self._count + count > len(self._store):
            self._compress()
        end, size = self._count + count, min(self._projected.shape[1] + count, self._window)
        pencil.unpack(block, self._store[self._count : end], weight)
        before, projected, old = self._projected, np.zeros((2, size, size)), size - count
        projected[:, :old, :old] = before[:, before.shape[1] - old :, before.shape[1] - old :]
        projected[:, :, old:] = weight * pencil.inner(self._store[end - size : end], images)[:, :, :count]
        projected[:, old:, :old] = projected[:, :old, old:].transpose(0, 2, 1)

        energies = np.diag(projected[0])[old:]
        uncancelled = weight**2 * pencil.dots(block, block, self._form.stiffness_diagonal)[:count]
        if np.any(energies < _SINGULAR * uncancelled):
            raise not_definite()
        cancellation = uncancelled.sum() / (energies.sum() or 1)
        unresolved = float(np.clip(EPSILON * cancellation, *_UNRESOLVED))
        self._count, self._projected = end, projected
        self.rounding += (
            EPSILON
            * np.divide(uncancelled, energies, out=0 * energies, where=energies > 0)
            @ np.diag(projected[1])[old:]
        )
        self.norm = math.hypot(self.norm, *projected[1, old:].ravel(), *projected[1, :old, old:].ravel())
        self.ritz_values, self._ritz_vectors = collective(_ritz_pairs)(projected, unresolved)

    def along_ritz_vectors(self, load: Floats) -> Floats:
        """Their inner products with a block."""
        if not self._count:
            return np.zeros((0, load.shape[1]))
        return collective(np.matmul)(self._ritz_vectors.T, self._form.pencil.inner(self._recent, [load])[0])

    def galerkin_start(self, shift: float, load: Floats, x: Floats) -> bool:
        """The best x in the recent columns for (A + shift·E)x = load. False if there are none."""
        if len(along := self.along_ritz_vectors(load)):
            weights = self._ritz_vectors @ (along / (self.ritz_values[:, None] + shift))
            self._form.pencil.combine(self._recent, weights, x)
        return len(along) > 0

    @property
    def _recent(self) -> Floats:
        return self._store[self._count - self._projected.shape[1] : self._count]

    def _compress(self) -> None:
        """All but the recent columns. The store grows if that leaves little room."""
        form, recent = self._form, self._recent
        older = self._store[: self._count - len(recent)]
        rotation = collective(principal_rotation)(
            mass_gram(form, older, BATCH), self.negligible, form.equation.size
        )
        rank, self.dropped = rotation.shape[1], self.dropped + self.negligible
        self._count = rank + len(recent)
        room = min(max(_LEAST_ROOM, rank), self._most_room)
        form.pencil.rotate(older, rotation, self._store[:rank])
        for place, column in enumerate(recent, rank):
            self._store[place] = column
        if self._count + room // 2 > len(self._store):
            self._store = mapped_arrays.move(
                self._store[: self._count], form.pencil.vectors(self._count + room)
            )


def _ritz_pairs(projected: Floats, unresolved: float) -> tuple[Floats, Floats]:
    """The values ascend, and the vectors have norm one in E."""
    lengths = np.sqrt(np.diag(projected[1]))
    scale = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    stiffness, mass = projected * scale * scale[:, None]
    sizes, directions = np.linalg.eigh(mass)
    resolved = sizes > unresolved * sizes[-1]
    basis = directions[:, resolved] / np.sqrt(sizes[resolved])
    values, vectors = np.linalg.eigh(basis.T @ stiffness @ basis)
    return values[values > 0], (scale[:, None] * basis @ vectors)[:, values > 0]
