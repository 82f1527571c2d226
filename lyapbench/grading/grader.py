"""The one routine that grades a factor and picks its rank, and its ways to a residual. Collective."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.orthogonal import orthogonalised
from lyapbench.grading.rank import (
    accurate_rank,
    smallest_rank,
    truncation_target,
    with_grader_margin,
    with_noise,
)
from lyapbench.grading.residual import Residual, Residuals
from lyapbench.grading.residual_by_qr import (
    ImagedFactor,
    Side,
    fits_twice,
    lean_products,
    lean_residual,
    residuals_by_rank,
)

_TAIL = 0.3  # Columns that add less than this fraction of tol to the residual are dropped before the check.
_NOISE_MARGIN = 4  # This factor turns a solver's estimate of rounding, ε‖A‖‖X‖ or twice that, into a bound.


class Grade(NamedTuple):
    """The grade of a factor's first `rank` columns.

    If no products are left for the check, all columns are kept and there is no residual.
    """

    rank: int
    residual: Residual | None
    relative_error: float | None


class PencilFactor:
    """A `factor` in the pencil's order, to be graded against A, E and B as given. It is overwritten.

    Its columns are rotated until they are E-orthogonal and descend in length, and `gram` is then ZᵀEZ. A part
    of ZZᵀ with a norm below `negligible` is dropped. `known` is ZᵀEZ for the leading columns as given. With
    `careful`, the check starts with more bits. With `unweighted`, it gives the residual without E⁻¹ too.
    """

    def __init__(
        self,
        form: PencilForm,
        factor: Floats,
        negligible: float = 0.0,
        known: Floats | None = None,
        careful: bool = False,
        unweighted: bool = False,
    ) -> None:
        self.form, self._passes = form, (True,) if careful else (False, True)
        self._unweighted = unweighted
        self.factor, self.gram = orthogonalised(form, factor, negligible, known)

    def drop_tail(self, least: int, tol: float) -> None:
        """Drop batches of last columns that cannot matter to a residual of tol, but keep `least` columns.

        That shortens the check, whose cost grows with the square of the rank. Orthogonal columns z add
        √(Σ 2‖z‖²‖Az‖²) to the residual, with ‖z‖ in the norm of E and ‖Az‖ in that of E⁻¹.
        """
        form, pencil, count = self.form, self.form.pencil, len(self.factor)
        block, image, left = pencil.block(form.batch), pencil.block(form.batch), (_TAIL * tol) ** 2
        while count - form.batch >= least:
            last = slice(count - form.batch, count)
            pencil.A.apply(pencil.pack(self.factor[last], block), image)
            form.equation.count(form.batch)
            squares = pencil.dots(image, image, form.mass.weights) / form.mass.low / form.load_norm
            left -= 2 * np.sum(squares * (np.diag(self.gram)[last] / form.load_norm))
            if not left > 0:
                break
            count = last.start
        self.factor, self.gram = self.factor[:count], self.gram[:count, :count]

    def check(
        self, tol: float, least: int, shorten: bool, products: float | None
    ) -> tuple[int, Residual | None]:
        """Return the rank that `grade` describes, and the residual at that rank.

        The residuals are computed in working precision, and again with more bits if rounding leaves the
        result open. If that takes more matvecs than `products`, the result is the whole rank and None.
        """
        target, cost = with_grader_margin(tol), len(self.factor)
        for checks, careful in enumerate(self._passes, 1):
            if products is not None:
                if products < checks * cost:
                    break
                self.form.equation.count(cost)
            residuals = Residuals(self.form, self.factor, self.gram, careful, self._unweighted)
            bounds = residuals.weighted + residuals.rounding
            rank = accurate_rank(bounds, target, least) if shorten else len(self.factor)
            if not residuals.needs_care(rank, tol):
                return rank, residuals.at(rank, tol)
            del residuals
        return len(self.factor), None


@dataclass
class StandardFactor:
    """A factor to be graded in the standard form, by a QR factorisation that needs no copy of A.

    Its columns must descend in length. `noise` is the residual that rounding can cause. If Z and AZ do not
    both fit in `maxmem`, the ranks are tested one by one, and that search starts no lower than `expected`.
    """

    left: Side
    right: Side
    maxmem: float = math.inf
    noise: float = 0.0
    expected: int = 0

    @property
    def factor(self) -> Floats:
        """The columns of the left side's factor, as rows."""
        return self.left.factor

    def check(
        self, tol: float, least: int, shorten: bool, products: float | None
    ) -> tuple[int, Residual | None]:
        """Return a rank and its residual, or the whole rank and None if `products` matvecs are too few.

        With `shorten`, the rank is picked from the residuals of all ranks. Where there is no room to compute
        those, it is the first from `least` on that meets tol. If `products` is None, no matvec is counted.
        """
        operators = {self.left.operator, self.right.operator}
        before = {operator: operator.matvecs for operator in operators}
        target, left = truncation_target(tol, self.noise), math.inf if products is None else products
        if not fits_twice(rank := len(self.factor), self.maxmem):
            rank, residual = self._first_to_meet(target, max(least, self.expected, 1), left)
        elif left >= rank * len(operators):
            residuals = with_noise(residuals_by_rank(self.left, self.right), self.noise)
            rank = smallest_rank(residuals, target, least=least) if shorten else rank
            residual = float(residuals[rank])
        else:
            residual = None
        if products is None:
            for operator, count in before.items():
                operator.matvecs = count
        return rank, None if residual is None else Residual(residual, _NOISE_MARGIN * self.noise, residual)

    def _first_to_meet(self, target: float, first: int, products: float) -> tuple[int, float | None]:
        """Return the first rank from `first` on that meets `target`, or else the last, with its residual.

        Each rank is a test of its own, since there is no room for AZ. The residual is None if the `products`
        run out.
        """
        last, operators = len(self.factor), {self.left.operator, self.right.operator}
        end = products + sum(operator.matvecs for operator in operators)
        for rank in range(min(first, last), last + 1):
            if end - sum(operator.matvecs for operator in operators) < lean_products(rank):
                return last, None
            residual = float(with_noise(lean_residual(self.left, self.right, rank), self.noise))
            if residual <= target:
                break
        return rank, residual


def grade(
    candidate: PencilFactor | StandardFactor | ImagedFactor,
    tol: float,
    errors: Floats | None = None,
    *,
    products: float | None = None,
    error_tol: float | None = None,
    shorten: bool = True,
) -> Grade:
    """Return the smallest rank whose recomputed residual meets tol, and whose entry of `errors` does too.

    `errors` holds the estimated relative error of X for each rank from 0 on. Where both cannot be met, the
    residual comes first. The check may count up to `products` matvecs; with None, it counts none.
    `error_tol` replaces tol for the error. Without `shorten`, the whole factor is graded.
    """
    least = 0 if shorten else len(candidate.factor)
    if shorten and errors is not None:
        least = accurate_rank(errors, error_tol or tol)

    rank, residual = candidate.check(tol, least, shorten, products)
    return Grade(rank, residual, None if errors is None else float(errors[rank]))
