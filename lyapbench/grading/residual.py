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
from lyapbench.grading.error_in_span import error_in_span
from lyapbench.grading.orthogonal import departure
from lyapbench.grading.products import mass_product, plain_stiffness_product, stiffness_product, sum_error
from lyapbench.grading.unweighted import PartsGram, from_images
from lyapbench.machine.ranks import collective

# Of E⁻¹. A norm from conjugate gradients errs by at most its square. On small equations digits are free.
_MASS_ACCURACY, _SMALL_MASS_ACCURACY, _SMALL = 3e-2, 1e-3, 10_000
_GRAM_CONDITION = 1e3  # of the scaled E, up to which a Gram matrix can give the unweighted residual
_TRUSTED = 0.1  # a bound below this share of the residual leaves its digits sound
_FLOOR = 20  # times the bound on one product's rounding: what a whole solve can add up to


class Residual(NamedTuple):
    """Relative to BBᵀ. `weighted` is in the norm of E⁻¹, and within `rounding` of the exact figure."""

    weighted: float
    rounding: float
    unweighted: float
    floor: float = 0.0  # what rounding the factor's entries can cause; known after a miss
    mass_condition: float = 1.0  # of E with a unit diagonal
    error_in_span: float = 0.0  # relative to X: the distance to the Galerkin solution on the factor's span


class Residuals:
    """`weighted` and `rounding` have an entry for each rank from 0 on.

    The rows of `factor` are E-orthogonal, with the Gram matrix `gram`. With `careful`, products have more
    bits and each projection is done twice. A column takes two products, and more for the unweighted residual
    where T has more columns than the form has spare vectors.
    """

    def __init__(self, form: PencilForm, factor: Floats, gram: Floats, careful: bool = False) -> None:
        self._form, self._factor, self._careful = form, factor, careful
        pencil, rank, columns, load_norm = form.pencil, len(factor), len(form.loads), form.load_norm
        self._accuracy = _MASS_ACCURACY if form.equation.size > _SMALL else _SMALL_MASS_ACCURACY
        self._A, self._E = stiffness_product(form, careful), mass_product(form, careful)
        self._sigma = sigma = np.sqrt(np.diag(gram))
        self._inverse_gram = collective(np.linalg.inv)(gram / sigma / sigma[:, None])
        width = form.batch if pencil.compiled else min(max(rank, columns), form.batch)
        self._blocks = block, image, _ = [pencil.block(width) for _ in range(3)]
        needs_parts = form.equation.E is not None and form.mass.condition < _GRAM_CONDITION and not careful
        self._parts = PartsGram(form, factor, sigma) if needs_parts else None
        outside = pencil.vectors(columns) if self._parts is None else self._parts.outside  # b
        self._beta, load_errors = self._split_loads(outside)
        outside_gram = pencil.ranks.sum(outside @ form.mass.solved(outside, form.batch, self._accuracy**2).T)
        self._stiffness = stiffness = pencil.gram(factor, lambda x: self._A.apply(x, image), block)
        self._H = self._inverse_gram @ (stiffness / sigma[:, None] * sigma)
        squares, errors = self._split_images()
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
        """Whether a careful grader could settle what this one leaves open."""
        residual, rounding = self.weighted[rank], self.rounding[rank]
        return not self._careful and (abs(residual - tol) <= rounding or rounding > _TRUSTED * residual)

    def at(self, rank: int, tol: float) -> Residual:
        weighted = float(self.weighted[rank])
        unweighted = weighted if self._form.equation.E is None else self._unweighted(rank)
        rounding, form = float(self.rounding[rank]), self._form
        in_span = self._error_in_span(rank)
        residual = Residual(weighted, rounding, unweighted, 0.0, form.mass.condition, in_span)
        return residual._replace(floor=_FLOOR * self._noise()) if weighted + rounding > tol else residual

    def _error_in_span(self, rank: int) -> float:
        if (
            self._form.mass.condition > _GRAM_CONDITION
        ):  # the rounding of light modes then swamps the heavy ones
            return 0.0
        half = self._H * (np.arange(len(self._H)) < rank)
        core = half + half.T - self._beta @ self._beta.T
        return collective(error_in_span)(self._stiffness, core, self._sigma, self._outside_norm)

    def _noise(self) -> float:
        """Rounding the factor's entries does what rounding a plain product's terms does."""
        form, block, product = self._form, self._blocks[0], plain_stiffness_product(self._form)
        errors = np.zeros(len(self._factor))
        for batch in form.pencil.packed(self._factor, block):
            errors[batch] = product.error(block)[: batch.stop - batch.start]
        return self._absolute + math.hypot(*errors * self._sigma) / math.sqrt(form.mass.low) / form.load_norm

    def _split_loads(self, outside: Floats) -> tuple[Floats, Floats]:
        """β, and the errors of b."""
        form, (block, spare, _) = self._form, self._blocks
        beta, errors = np.zeros((len(self._factor), len(form.loads))), np.zeros(len(form.loads))
        for batch in form.pencil.packed(form.loads, block):
            beta[:, batch], errors[batch] = self._project_out(block, self._along(block, batch), batch)
            if self._parts is None:
                form.pencil.unpack(block, outside[batch])
            else:
                self._parts.add(batch.start, batch.stop - batch.start, block, spare)
        return beta, errors

    def _split_images(self) -> tuple[Floats, Floats]:
        """The squared norms of T's columns, and their errors."""
        form, pencil, mass = self._form, self._form.pencil, self._form.mass
        (_, image, spare), (squares, errors) = self._blocks, np.zeros((2, len(self._sigma)))
        load_sizes = np.sqrt(pencil.ranks.sum(np.einsum("ij,ij,j->i", form.loads, form.loads, mass.weights)))
        iteration = mass.iteration(image.shape[1])
        for batch in self._batches(0):
            share, errors[batch] = self._split_image(batch)
            errors[batch] += (
                sum_error(len(form.loads) + 2) * (abs(self._beta[batch]) @ load_sizes) / math.sqrt(mass.low)
            )
            mass.solve(image, spare, self._accuracy, iteration)
            squares[batch] = share**2 * np.abs(pencil.dots(image, spare)[: len(share)])
            if self._parts is not None:
                self._parts.add(len(form.loads) + batch.start, len(share), image, spare)
        return squares, errors

    def _split_image(self, batch: slice) -> tuple[Floats, Floats]:
        """Leaves these columns of T, over their shares, in the second block. Returns shares and errors."""
        form, (block, image, _), beta = self._form, self._blocks, self._beta
        # A power of two changes no digit, and T's column is then off by a share between ½ and 1.
        share, exponent = np.frexp(self._sigma[batch])
        form.pencil.combine(self._factor[batch], np.diag(np.ldexp(1.0, exponent)), block)
        self._A.apply(block, image)
        inexact = self._A.error(block)[: len(share)] / math.sqrt(form.mass.low)
        form.pencil.combine(form.loads, -beta[batch].T / share, image, accumulate=True)
        loaded = beta @ beta[batch].T
        inside, errors = self._project_out(image, (self._H[:, batch] - loaded) / share, batch)
        self._H[:, batch] = inside * share + loaded
        return share, share * (inexact + errors)

    def _batches(self, first: int) -> list[slice]:
        count, width = len(self._sigma), self._blocks[0].shape[1]
        return [slice(start, min(start + width, count)) for start in range(first, count, width)]

    def _along(self, block: Floats, batch: slice) -> Floats:
        """The coordinates in EV."""
        products = self._form.pencil.inner(self._factor, [block])[0, :, : batch.stop - batch.start]
        return self._inverse_gram @ (products / self._sigma[:, None])

    def _project_out(self, block: Floats, coordinates: Floats, batch: slice) -> tuple[Floats, Floats]:
        """Subtract EV·coordinates. Returns them, corrected if careful, and the error of each column."""
        form, pencil, mass = self._form, self._form.pencil, self._form.mass
        combination, image = (other for other in self._blocks if other is not block)
        count, total, errors = batch.stop - batch.start, 0 * coordinates, np.zeros(1)
        for repeat in range(2 if self._careful else 1):
            coordinates = self._along(block, batch) if repeat else coordinates
            pencil.combine(self._factor, coordinates / self._sigma[:, None], combination)
            pencil.blend(block, -1.0, self._E.apply(combination, image), 1.0, block)
            total = total + coordinates
            errors = errors + self._E.error(combination)[:count] / math.sqrt(mass.low)
        # Unless they are corrected, the coordinates have the error of an inner product.
        terms = len(self._factor) + 4 + (0 if self._careful else form.equation.size)
        return total, errors + sum_error(terms) * math.sqrt(mass.condition) * np.abs(total).sum(axis=0)

    def _unweighted(self, rank: int) -> float:
        form, factor = self._form, self._factor
        if (parts := self._parts) is not None:
            columns, (_, image, spare) = len(form.loads), self._blocks
            while (first := parts.hold_next() - columns) < rank:
                for batch in self._batches(first):
                    parts.add(columns + batch.start, len(self._split_image(batch)[0]), image, spare)
            core = collective(_core)(self._H, self._beta, np.frexp(self._sigma[:rank])[0])
            if (residual := parts.norm(core, self._blocks)) is not None:
                return residual
        return from_images(form, factor[:rank], self._A, self._E, self._blocks)


def _by_rank(H: Floats, beta: Floats, squares: Floats, outside_gram: Floats, scale: float) -> Floats:
    """A column that is left out has no part in H and in K. Squares are only added, so nothing cancels."""
    loaded = beta @ beta.T

    def corner_sums(entries: Floats, leading_rows: bool, leading_columns: bool) -> Floats:
        sums = (entries / scale) ** 2
        for axis, leading in enumerate((leading_rows, leading_columns)):
            sums = _running_sums(sums, axis, leading)
        return np.diag(sums)

    core = corner_sums(H + H.T - loaded, True, True) + 2 * corner_sums(H - loaded, False, True)
    core = core + corner_sums(loaded, False, False)
    left_out = np.abs(np.einsum("jc,cd,jd->j", beta, outside_gram, beta))
    edges = _running_sums(squares / scale / scale, 0, True) + _running_sums(
        left_out / scale / scale, 0, False
    )
    return np.sqrt(core + 2 * edges + np.sum((outside_gram / scale) ** 2))


def _running_sums(values: Floats, axis: int, leading: bool) -> Floats:
    """Entry m sums the first m values along the axis, or else all the others."""
    if not leading:
        return np.flip(_running_sums(np.flip(values, axis), axis, True), axis)
    return np.cumsum(np.insert(values, 0, 0.0, axis), axis)


def _core(H: Floats, beta: Floats, shares: Floats) -> Floats:
    """S, for which the residual of the first len(shares) columns is U·S·Uᵀ with U = [EV, b, T / shares]."""
    (count, columns), rank = beta.shape, len(shares)
    half = np.zeros((count + columns + rank,) * 2)
    half[:count, :rank] = H[:, :rank]
    half[:count, :count] -= beta @ beta.T / 2
    half[count : count + columns, rank:count] = -beta[rank:].T
    half[count : count + columns, count : count + columns] = -np.eye(columns) / 2
    half[count + columns :, :rank] = np.diag(shares)
    return half + half.T
