"""The true residual of a factor, against A, E and B as given, with a bound on its own rounding.

Let Z = VΣ with VᵀEV = I. Split AVΣ² = EV·H + K and B = EV·β + b, with VᵀK = 0 and Vᵀb = 0. Then

    AZZᵀE + EZZᵀA − BBᵀ = EV·(H + Hᵀ − ββᵀ)·VᵀE + T·VᵀE + EV·Tᵀ − bbᵀ,   where T = K − bβᵀ.

The four terms are orthogonal in the norm of E⁻¹, and the cancellation has happened before E⁻¹ is applied, so
a few digits of it are enough. Everything here is collective.
"""

import math
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.error import error_in_span
from lyapbench.grading.orthogonal import departure
from lyapbench.grading.products import mass_product, plain_stiffness_product, stiffness_product, sum_error
from lyapbench.grading.unweighted import Parts, from_images
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.pencil import panels

# E⁻¹ is applied to this accuracy. A norm from conjugate gradients errs by at most its square. On small
# equations, more digits cost next to nothing.
_MASS_ACCURACY, _SMALL_MASS_ACCURACY, _SMALL = 3e-2, 1e-3, 10_000
# Up to this condition number of the scaled E, a Gram matrix can give the unweighted residual, and the error
# in the factor's span is measured.
_GRAM_CONDITION = 1e3
_TRUSTED = 0.1  # A bound on rounding below this share of the residual leaves its digits sound.
_FLOOR = 20  # A whole solve can add up to this many times the bound on one product's rounding.


class Residual(NamedTuple):
    """The residual of one factor, relative to BBᵀ.

    `weighted` is in the norm of E⁻¹, and within `rounding` of the exact figure. `unweighted` is in the plain
    Frobenius norm, and None if it was not asked for and would have cost something.
    """

    weighted: float
    rounding: float
    unweighted: float | None
    # Rounding the factor's entries can cause this residual. It is computed only if tol may have been missed.
    floor: float = 0.0
    mass_condition: float = 1.0  # This is the condition number of E, scaled to a unit diagonal.
    # This is the distance to the Galerkin solution on the factor's span, relative to X, or 0 if not measured.
    error_in_span: float = 0.0


class Residuals:
    """The residuals of a factor's leading columns: `weighted` and `rounding` have an entry for each rank.

    The rows of `factor` are E-orthogonal, with the Gram matrix `gram`. With `careful`, products have more
    bits and each projection is done twice. A column takes one product with A. `unweighted` asks for the
    residual without E⁻¹ too, which takes a third longer.
    """

    def __init__(
        self, form: PencilForm, factor: Floats, gram: Floats, careful: bool = False, unweighted: bool = False
    ) -> None:
        self._form, self._factor, self._careful = form, factor, careful
        self._with_unweighted = unweighted and form.equation.E is not None
        pencil, rank, load_norm = form.pencil, len(factor), form.load_norm
        self._accuracy = _MASS_ACCURACY if form.equation.size > _SMALL else _SMALL_MASS_ACCURACY
        self._A, self._E = stiffness_product(form, careful), mass_product(form, careful)
        self._sigma = sigma = np.sqrt(np.diag(gram))
        self._inverse_gram = collective(np.linalg.inv)(gram / sigma / sigma[:, None])
        self._blocks = [pencil.block(form.batch) for _ in range(2)]
        self._parts: Parts | None
        self._stiffness, self._H = np.zeros((2, rank, rank))
        has_parts = self._with_unweighted and form.mass.condition < _GRAM_CONDITION and not careful
        self._precisions = [np.float32] * (form.equation.size > _SMALL) + [np.float64] if has_parts else []
        outside_gram, load_errors, squares, errors = self._split()
        self._outside_norm = math.hypot(*np.sqrt(squares))

        self.weighted = collective(_by_rank)(self._H, self._beta, squares, outside_gram, load_norm)
        absolute = 2 * np.linalg.norm(errors) + 2 * np.linalg.norm(load_errors) * math.sqrt(load_norm)
        self._absolute = absolute / load_norm
        share = (
            2 * collective(departure)(gram)
            + (self._accuracy**2 + 8 * EPSILON * form.mass.condition) * form.mass.is_full
        )
        self.rounding = pencil.ranks.from_root(
            lambda: self._absolute + (share / (1 - share) if share < 1 else np.inf) * self.weighted
        )

    def needs_care(self, rank: int, tol: float) -> bool:
        """Say whether the residual at `rank` should be computed again with `careful`.

        That is so if rounding could put it on either side of tol, or leaves its digits unsound.
        """
        residual, rounding = self.weighted[rank], self.rounding[rank]
        return not self._careful and (abs(residual - tol) <= rounding or rounding > _TRUSTED * residual)

    def at(self, rank: int, tol: float) -> Residual:
        """Return all figures for the first `rank` columns. `tol` decides only whether `floor` is computed."""
        weighted = float(self.weighted[rank])
        unweighted = weighted if self._form.equation.E is None else None
        if self._with_unweighted:
            unweighted = self._unweighted(rank)
        rounding, form = float(self.rounding[rank]), self._form
        in_span = self._error_in_span(rank)
        residual = Residual(weighted, rounding, unweighted, 0.0, form.mass.condition, in_span)
        return residual._replace(floor=_FLOOR * self._noise()) if weighted + rounding > tol else residual

    def _error_in_span(self, rank: int) -> float:
        """Return the relative error of the first `rank` columns that shows in the whole factor's span."""
        # With an ill-conditioned E, the rounding of light modes would swamp the error of the heavy ones.
        if self._form.mass.condition > _GRAM_CONDITION:
            return 0.0
        half = self._H * (np.arange(len(self._H)) < rank)
        core = half + half.T - self._beta @ self._beta.T
        return collective(error_in_span)(self._stiffness, core, self._sigma, self._outside_norm)

    def _noise(self) -> float:
        """Return the residual that rounding Z's entries can cause.

        It equals the rounding of a plain product.
        """
        form, block, product = self._form, self._blocks[0], plain_stiffness_product(self._form)
        errors = np.zeros(len(self._factor))
        for batch in form.pencil.packed(self._factor, block):
            errors[batch] = product.error(block)[: batch.stop - batch.start]
        return self._absolute + math.hypot(*errors * self._sigma) / math.sqrt(form.mass.low) / form.load_norm

    def _split(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Compute β and H, as the module's docstring defines them.

        Return bᵀE⁻¹b, bounds on the rounding of b's columns, and the two results of `_split_images`.
        """
        form, self._parts = self._form, None
        if self._precisions:
            self._parts = Parts(form, self._factor, self._sigma, self._precisions.pop(0))
        b = form.loads.copy()
        self._beta, load_errors = self._project_out(b, self._coordinates(b), np.empty_like(b))
        outside_gram = form.pencil.products(b, form.mass.solved(b, form.batch, self._accuracy**2))
        if self._parts:
            self._parts.put(len(self._factor), b, np.diag(outside_gram))
        del b
        return outside_gram, load_errors, *self._split_images()

    def _split_images(self) -> tuple[Floats, Floats]:
        """Compute H and T. Return the squared norms of T's columns, and bounds on their rounding."""
        form, pencil, mass = self._form, self._form.pencil, self._form.mass
        (block, solved), (squares, errors) = self._blocks, np.zeros((2, len(self._sigma)))
        iteration = mass.iteration(block.shape[1])
        parts = panels(0, len(self._sigma), form.batch)
        room = np.empty((2, parts[0].stop if parts else 0, pencil.length))
        for panel in parts:
            T, scratch = room[:, : panel.stop - panel.start]
            errors[panel] = self._split_panel(panel, T, scratch)
            for batch in pencil.packed(T, block):
                mass.solve(block, solved, self._accuracy, iteration)
                squares[panel][batch] = np.abs(pencil.dots(block, solved)[: batch.stop - batch.start])
            if self._parts:
                self._parts.put(len(self._factor) + len(form.loads) + panel.start, T, squares[panel])
        load_sizes = np.sqrt(pencil.ranks.sum(np.einsum("ij,ij,j->i", form.loads, form.loads, mass.weights)))
        errors += sum_error(len(form.loads) + 2) * (abs(self._beta) @ load_sizes) / math.sqrt(mass.low)
        return squares, errors

    def _split_panel(self, panel: slice, T: Floats, scratch: Floats) -> Floats:
        """Fill in these columns of H and of T, and return bounds on the rounding of the latter."""
        form, pencil, sigma, beta = self._form, self._form.pencil, self._sigma, self._beta
        (block, image), stiffness, errors = self._blocks, self._stiffness, np.zeros(len(T))
        for batch in pencil.packed(self._factor[panel], block):
            pencil.unpack(self._A.apply(block, image), T[batch])
            errors[batch] = self._A.error(block)[: batch.stop - batch.start] / math.sqrt(form.mass.low)
        # ZᵀAZ is symmetric, and its entries above this panel are known from the earlier ones.
        stiffness[panel.start :, panel] = pencil.products(self._factor[panel.start :], T)
        stiffness[panel, panel] = np.tril(stiffness[panel, panel]) + np.tril(stiffness[panel, panel], -1).T
        stiffness[panel, panel.stop :] = stiffness[panel.stop :, panel].T
        H = self._inverse_gram @ (stiffness[:, panel] / sigma[:, None] * sigma[panel])

        # T = AZΣ − Bβᵀ − EV·(H − ββᵀ), which is K − bβᵀ.
        pencil.scale(T, sigma[panel], T)
        pencil.rotate(form.loads, -beta[panel].T, T, accumulate=True)
        loaded = beta @ beta[panel].T
        inside, projection_errors = self._project_out(T, H - loaded, scratch)
        self._H[:, panel] = inside + loaded
        return sigma[panel] * errors + projection_errors

    def _coordinates(self, vectors: Floats) -> Floats:
        """Return the coordinates of the vectors' parts in the span of EV."""
        return self._inverse_gram @ (self._form.pencil.products(self._factor, vectors) / self._sigma[:, None])

    def _project_out(
        self, vectors: Floats, coordinates: Floats, combinations: Floats
    ) -> tuple[Floats, Floats]:
        """Subtract EV·coordinates. Return the coordinates, corrected if careful, and each vector's error.

        `combinations` is work space of the same shape as `vectors`.
        """
        form, pencil, mass = self._form, self._form.pencil, self._form.mass
        block, image = self._blocks
        total, errors = 0 * coordinates, np.zeros(len(vectors))
        for repeat in range(2 if self._careful else 1):
            coordinates = self._coordinates(vectors) if repeat else coordinates
            pencil.rotate(self._factor, coordinates / self._sigma[:, None], combinations)
            for batch in pencil.packed(combinations, block):
                pencil.unpack(self._E.apply(block, image), vectors[batch], -1.0, accumulate=True)
                errors[batch] += self._E.error(block)[: batch.stop - batch.start] / math.sqrt(mass.low)
            total = total + coordinates
        # Unless they are corrected, the coordinates have the error of an inner product.
        terms = len(self._factor) + 5 + (0 if self._careful else form.equation.size)
        return total, errors + sum_error(terms) * math.sqrt(mass.condition) * np.abs(total).sum(axis=0)

    def _unweighted(self, rank: int) -> float:
        """Return the residual without E⁻¹, by the cheapest way in which not too much cancels."""
        while self._parts:
            if (residual := self._parts.norm(collective(_core)(self._H, self._beta, rank))) is not None:
                return residual
            self._parts = None
            if self._precisions:
                self._split()
        return from_images(self._form, self._factor[:rank], self._A, self._E, self._blocks)


def _by_rank(H: Floats, beta: Floats, squares: Floats, outside_gram: Floats, scale: float) -> Floats:
    """Return the weighted residual over `scale`, for each rank from 0 on.

    `squares` holds the squared norms of T's columns in E⁻¹, and `outside_gram` is bᵀE⁻¹b. A column of Z that
    is left out has no part in H and in K. Squares are only added, so nothing cancels.
    """
    loaded = beta @ beta.T

    def corner_sums(entries: Floats, leading_rows: bool, leading_columns: bool) -> Floats:
        """Return, for each rank, the sum of squares in one corner of `entries` when it is cut there."""
        sums = (entries / scale) ** 2
        for axis, leading in enumerate((leading_rows, leading_columns)):
            sums = _running_sums(sums, axis, leading)
        return np.diag(sums)

    core = corner_sums(H + H.T - loaded, True, True) + 2 * corner_sums(H - loaded, False, True)
    core = core + corner_sums(loaded, False, False)
    left_out = np.abs(np.sum(beta @ outside_gram * beta, axis=1))
    edges = _running_sums(squares / scale / scale, 0, True) + _running_sums(
        left_out / scale / scale, 0, False
    )
    return np.sqrt(core + 2 * edges + np.sum((outside_gram / scale) ** 2))


def _running_sums(values: Floats, axis: int, leading: bool) -> Floats:
    """Return sums whose entry m covers the first m values along the axis if `leading`, or else the others."""
    if not leading:
        return np.flip(_running_sums(np.flip(values, axis), axis, True), axis)
    return np.cumsum(np.insert(values, 0, 0.0, axis), axis)


def _core(H: Floats, beta: Floats, rank: int) -> Floats:
    """Return the S for which the residual of the first `rank` columns is U·S·Uᵀ, with U = [EV, b, T]."""
    count, columns = beta.shape
    half = np.zeros((count + columns + rank,) * 2)
    half[:count, :rank] = H[:, :rank]
    half[:count, :count] -= beta @ beta.T / 2
    half[count : count + columns, rank:count] = -beta[rank:].T
    half[count : count + columns, count : count + columns] = -np.eye(columns) / 2
    half[count + columns :, :rank] = np.eye(rank)
    return half + half.T
