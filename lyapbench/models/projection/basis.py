"""The basis that a large model is projected on, with the projected matrices. Everything is collective.

A set of vectors is an array with one in each row, in the pencil's order.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular

from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.products import stiffness_product
from lyapbench.machine import mapped_arrays
from lyapbench.machine.ranks import collective
from lyapbench.models.projection.coolings import Cooling, Film
from lyapbench.models.small import Modes, modes
from lyapbench.shifted.systems import NotDefinite

# New vectors are taken as they are if each of their combinations has this fraction of its energy outside the
# basis. Otherwise they are orthogonalised, and what has less than the second fraction outside is rounding.
_CLEARLY_NEW, _DEPENDENT = 0.4, 1e-13
_FIRST_VECTORS_PER_PORT = 16


class Basis:
    """The basis V, with the projections VᵀKV, VᵀEV, VᵀFV for each film, and `loads` = Vᵀ·ports.

    Each vector lies well outside the span of the earlier ones, in the energy norm of the shift that it was
    found at, and is orthogonalised against them if it does not. So the basis is like one of wavelets, and
    neither the slow nor the fast modes come from cancellation.
    """

    def __init__(self, form: PencilForm, ports: Floats, films: Sequence[Film]) -> None:
        self._form, self._pencil, self._ports = form, form.pencil, ports
        self.careful_stiffness = stiffness_product(form, careful=True)
        self._films = [_OnSurface(form, film) for film in films]
        self._store = form.pencil.vectors(min(_FIRST_VECTORS_PER_PORT, form.equation.size) * len(ports))
        self._matrices, self.loads = np.zeros((2 + len(films), 0, 0)), np.zeros((0, len(ports)))
        self._floating, self._modes = 0, dict[Cooling, Modes]()

    def __len__(self) -> int:
        return len(self.loads)

    @property
    def mass(self) -> Floats:
        """The matrix VᵀEV."""
        return self._matrices[1]

    @property
    def films(self) -> Floats:
        """The matrices VᵀFV, one for each film."""
        return self._matrices[2:]

    def stiffness(self, cooling: Cooling) -> Floats:
        """Return Vᵀ(K + ΣhF)V for the coefficients h in `cooling`."""
        return self._matrices[0] + np.tensordot(cooling, self.films, 1) if cooling else self._matrices[0]

    def modes(self, cooling: Cooling) -> Modes:
        """Return the modes of the projected model under this cooling."""
        if cooling not in self._modes:
            try:
                self._modes[cooling] = collective(modes)(self.stiffness(cooling), self.mass)
            except LinAlgError as error:
                raise NotDefinite from error
        return self._modes[cooling]

    def states(self, s: complex, cooling: Cooling) -> np.ndarray:
        """Return the coordinates of the Galerkin solution of (K + ΣhF + sE)x = port, for each port."""
        if cooling in self._modes:
            return collective(_modal_solve)(self._modes[cooling], s, self.loads)
        return collective(_scaled_solve)(self.stiffness(cooling) + s * self.mass, self.loads)

    def combined(self, weights: Floats) -> Floats:
        """Return the columns of V·weights, as rows."""
        out = np.empty((weights.shape[1], self._pencil.length))
        return self._pencil.rotate(self._store[: len(self)], weights, out)

    def subtract_films(self, cooling: Cooling, vectors: Floats, out: Floats) -> None:
        """Subtract ΣhF times the `vectors` from `out`, for the coefficients h in `cooling`."""
        for coefficient, film in zip(cooling, self._films, strict=True):
            out[:, film.rows] -= coefficient * film.images(vectors)

    def start_with_floating(self, uniform: Floats) -> None:
        """Start with these vectors of K's null space. Their rows of VᵀKV are exact zeros."""
        self._floating = len(uniform)
        self._accept(self._borders(uniform))

    def add(self, vectors: Floats, shift: float, cooling: Cooling) -> int:
        """Add what is new in the `vectors`, in the norm of K + ΣhF + shift·E. Return how many were added."""
        weights, count = np.array([1.0, shift, *cooling]), len(self)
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
        return len(self) - count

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
        stiffness[: self._floating] = 0
        films = [whole[:, film.rows] @ film.images(vectors).T for film in self._films]
        return np.array([stiffness, mass, *films])

    def _accept(self, borders: Floats) -> None:
        """Make the vectors that `_borders` has just stored part of the basis, with these `borders`."""
        first, end = len(self), borders.shape[1]
        matrices = np.zeros((len(borders), end, end))
        matrices[:, :first, :first], matrices[:, :, first:] = self._matrices, borders
        matrices[:, first:] = borders.transpose(0, 2, 1)
        matrices[:, first:, first:] = (borders[:, first:] + borders[:, first:].transpose(0, 2, 1)) / 2
        self._matrices, self._modes = matrices, {}
        self.loads = np.vstack([self.loads, self._pencil.products(self._store[first:end], self._ports)])


class _OnSurface:
    """A film's matrix on the few `rows` of the pencil that it touches."""

    def __init__(self, form: PencilForm, film: Film) -> None:
        matrix = sparse.csr_array(film.matrix)
        touched = np.flatnonzero(np.diff(matrix.indptr))
        self._matrix = matrix[touched][:, touched]
        self.rows = touched if form.pencil.places is None else form.pencil.places[touched]

    def images(self, vectors: Floats) -> Floats:
        """Return F times each of the `vectors`, on the film's `rows` alone."""
        return (self._matrix @ vectors[:, self.rows].T).T


def _modal_solve(known: Modes, s: complex, loads: Floats) -> np.ndarray:
    """Solve (K + sE)x = loads for the small K and E whose modes are `known`."""
    states = known.vectors.T @ loads / (known.stiffnesses + s * known.capacities)[:, None]
    return (
        known.vectors @ states.real + 1j * (known.vectors @ states.imag) if s.imag else known.vectors @ states
    )


def _scaled_solve(matrix: np.ndarray, loads: Floats) -> np.ndarray:
    """Solve matrix·x = loads, although the energies of the basis vectors lie far apart.

    A complex matrix is first scaled to a unit diagonal. A real one goes to Cholesky, which needs no scaling.
    """
    if not len(matrix):
        return loads.astype(matrix.dtype)
    lengths = np.sqrt(np.abs(np.diag(matrix)))[:, None]
    try:
        if np.iscomplexobj(matrix):
            return np.linalg.solve(matrix / lengths / lengths.T, loads / lengths) / lengths
        return cho_solve((cholesky(matrix), False), loads)
    except (LinAlgError, ValueError) as error:
        raise NotDefinite from error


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
