"""The basis that a large model is projected on, with the projected matrices. Everything is collective.

A set of vectors is an array with one in each row, in the pencil's order.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from lyapbench.arrays import Floats, Matrix
from lyapbench.grading.products import stiffness_product
from lyapbench.machine import mapped_arrays
from lyapbench.machine.ranks import collective
from lyapbench.models.full import Film, FullModel
from lyapbench.models.small import Cooling, Modes, SmallModel
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.shifted.systems import NotDefinite

# New vectors are taken as they are if each of their combinations has this fraction of its energy outside the
# basis. Otherwise they are orthogonalised, and what has less than the second fraction outside is rounding.
_CLEARLY_NEW, _DEPENDENT = 0.4, 1e-13
_NO_HEAT = 1e-13  # A film that takes less than this fraction of its diagonal from a body only shows rounding.
_FIRST_VECTORS_PER_PORT = 16


class Basis:
    """The basis V, and the small `model` of VᵀKV, VᵀEV, VᵀFV for each film, and Vᵀ·ports.

    Each vector lies well outside the span of the earlier ones, in the energy norm of the shift that it was
    found at, and is orthogonalised against them if it does not. So the basis is like one of wavelets, and
    neither the slow nor the fast modes come from cancellation.

    It starts with a uniform temperature on each of the `floating` insulated bodies, whose rows of VᵀKV are
    exact zeros. With `keeps_uniform`, that on the other bodies follows, and the sum of all is `uniform`.
    """

    def __init__(self, full: FullModel, keeps_uniform: bool) -> None:
        self._form, self._pencil = full.form, full.form.pencil
        self.ports = self._pencil.from_given(full.ports.vectors)
        self.careful_stiffness = stiffness_product(full.form, careful=True)
        self._films = [_OnSurface(full, film) for film in full.films]
        self._store = self._pencil.vectors(min(_FIRST_VECTORS_PER_PORT, full.equation.size) * len(self.ports))
        self._matrices, self._loads = np.zeros((2 + len(full.films), 0, 0)), np.zeros((0, len(self.ports)))
        self.floating, self._modes = len(full.floating), dict[Cooling, Modes]()
        first = np.vstack([full.floating, *[full.grounded] * bool(keeps_uniform and full.grounded.any())])
        self._uniform = len(first)
        if len(first):
            self._accept(self._borders(self._pencil.from_given(first)))
        # K's diagonal is rounded, so these are not quite the zeros that they stand for.
        self.floating_images = self._pencil.images(self.careful_stiffness, self._store[: self.floating])

    def __len__(self) -> int:
        return len(self._loads)

    @property
    def model(self) -> SmallModel:
        return SmallModel(self._matrices[0], self._matrices[1], self._matrices[2:], self._loads)

    @property
    def uniform(self) -> Floats:
        """The coordinates of a temperature of one everywhere."""
        return (np.arange(len(self)) < self._uniform).astype(float)

    def modes(self, cooling: Cooling = ()) -> Modes:
        """Return the modes of the projected model under this cooling."""
        if cooling not in self._modes:
            try:
                self._modes[cooling] = collective(self.model.modes)(cooling)
            except LinAlgError as error:
                raise NotDefinite from error
        return self._modes[cooling]

    def states(self, s: complex, cooling: Cooling) -> np.ndarray:
        """Return the coordinates of the Galerkin solution of (K + ΣhF + sE)x = port, for each port."""
        if cooling in self._modes:
            return collective(_modal_solve)(self._modes[cooling], s)
        try:
            return collective(self.model.states)(s, cooling)
        except LinAlgError as error:
            raise NotDefinite from error

    def combined(self, weights: Floats) -> Floats:
        """Return the columns of V·weights, as rows."""
        out = np.empty((weights.shape[1], self._pencil.length))
        return self._pencil.rotate(self._store[: len(self)], weights, out)

    def images(self, matrix: Matrix, first: int) -> Floats:
        """Return, as columns, the vectors from `first` on times a matrix in the equation's order."""
        parts = (
            self._store[start : min(start + BLOCK, len(self))] for start in range(first, len(self), BLOCK)
        )
        return np.hstack([matrix @ self._pencil.to_given(part).T for part in parts])

    def subtract_films(self, cooling: Cooling, vectors: Floats, out: Floats) -> None:
        """Subtract ΣhF times the `vectors` from `out`, for the coefficients h in `cooling`."""
        for coefficient, film in zip(cooling, self._films, strict=True):
            out[:, film.rows] -= coefficient * film.images(vectors)

    def add(self, vectors: Floats, shift: float, cooling: Cooling) -> None:
        """Add what is new in the `vectors`, in the norm of K + ΣhF + shift·E."""
        weights = np.array([1.0, shift, *cooling])
        for least in _DEPENDENT, _CLEARLY_NEW, _CLEARLY_NEW:
            if not len(vectors):
                break
            borders = self._borders(vectors)
            old, border = np.tensordot(weights, self._matrices, 1), np.tensordot(weights, borders, 1)
            mixing = collective(_orthogonalising)(old, border, least)
            if mixing is None:
                self._accept(borders)
                break
            vectors = np.empty((mixing.shape[1], self._pencil.length))
            self._pencil.rotate(self._store[: len(border)], mixing, vectors)

    def _borders(self, vectors: Floats) -> Floats:
        """Put the vectors behind the basis, and return the columns that they would add to each matrix."""
        pencil, first, end = self._pencil, len(self), len(self) + len(vectors)
        if end > len(self._store):
            self._store = mapped_arrays.move(self._store[:first], pencil.vectors(end + end // 2))
        whole = self._store[:end]
        whole[first:] = vectors
        self._form.equation.count(len(vectors))
        images = np.empty((2, *vectors.shape))
        pencil.images(self.careful_stiffness, whole[first:], images[0])
        pencil.images(pencil.E, whole[first:], images[1])
        stiffness, mass = np.split(
            pencil.products(whole, images.reshape(2 * len(vectors), pencil.length)), 2, axis=1
        )
        stiffness[: self.floating] = 0
        films = [whole[:, film.rows] @ film.images(vectors).T for film in self._films]
        for border, film in zip(films, self._films, strict=True):
            border[film.misses] = 0
        return np.array([stiffness, mass, *films])

    def _accept(self, borders: Floats) -> None:
        """Make the vectors that `_borders` has just stored part of the basis, with these `borders`."""
        first, end = len(self), borders.shape[1]
        matrices = np.zeros((len(borders), end, end))
        matrices[:, :first, :first], matrices[:, :, first:] = self._matrices, borders
        matrices[:, first:] = borders.transpose(0, 2, 1)
        # The rows of insulated bodies hold exact zeros, which averaging with their columns must not spoil.
        corner = borders[:, first:]
        matrices[:, first:, first:] = (corner + corner.mT) / 2 * (corner.mT != 0) * (corner != 0)
        self._matrices, self._modes = matrices, {}
        self._loads = np.vstack([self._loads, self._pencil.products(self._store[first:end], self.ports)])


class _OnSurface:
    """A film's matrix on the few `rows` of the pencil that it touches.

    `misses` lists the insulated bodies whose uniform temperature it leaves alone, as a contact within one
    does.
    """

    def __init__(self, full: FullModel, film: Film) -> None:
        form, matrix = full.form, sparse.csr_array(film.matrix)
        heat = np.sum(full.floating @ matrix * full.floating, axis=1)
        self.misses = np.flatnonzero(heat <= _NO_HEAT * (full.floating @ matrix.diagonal()))
        touched = np.flatnonzero(np.diff(matrix.indptr))
        self._matrix = matrix[touched][:, touched]
        self.rows = touched if form.pencil.places is None else form.pencil.places[touched]

    def images(self, vectors: Floats) -> Floats:
        """Return F times each of the `vectors`, on the film's `rows` alone."""
        return (self._matrix @ vectors[:, self.rows].T).T


def _modal_solve(modes: Modes, s: complex) -> np.ndarray:
    """Solve (K + sE)x = port for each port of the small model with these modes."""
    states = modes.states(s)
    return (
        modes.vectors @ states.real + 1j * (modes.vectors @ states.imag) if s.imag else modes.vectors @ states
    )


def _orthogonalising(old: Floats, border: Floats, least: float) -> Floats | None:
    """Return combinations of old and new vectors that are orthonormal, and orthogonal to the old ones.

    `old` is the Gram matrix of the old vectors, and `border` the columns that the new ones add to it. A
    direction with less than `least` of its energy outside the old span is left out. The result is None if
    the new vectors will do as they are.
    """
    count = len(old)
    energies = np.diag(border[count:])
    if not np.all(energies > 0):
        raise NotDefinite
    try:
        lower = cholesky(old, lower=True)
    except LinAlgError as error:
        raise NotDefinite from error
    scale = energies**-0.5
    inside = solve_triangular(lower, border[:count] * scale, lower=True)
    sizes, directions = np.linalg.eigh(border[count:] * scale * scale[:, None] - inside.T @ inside)
    if sizes[0] > _CLEARLY_NEW:
        return None
    mixing = directions[:, sizes > least] / np.sqrt(sizes[sizes > least])
    return np.vstack([-solve_triangular(lower.T, inside @ mixing), scale[:, None] * mixing])
