"""The one object that a file, a generator and a library call all end in."""

import copy
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lyapbench import defaults
from lyapbench.arrays import EPSILON, Floats, Matrix
from lyapbench.equation.checks import CheckedInput, checked
from lyapbench.errors import InputError
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.operators.base import Operator
from lyapbench.operators.build import standard_operator
from lyapbench.operators.entries import is_diagonal
from lyapbench.operators.laplacian import Laplacian
from lyapbench.operators.matrix_free import probed_function

# B and E are left as they are up to this power of two, within which no square overflows.
_LARGEST_EXPONENT = 40
_MOST_COUNTED_COLUMNS = 8  # No more columns count, so an equation of a thousand unknowns is small with any B.
_DOUBLES = np.finfo(np.float64)


class StandardForm(NamedTuple):
    """AX + XA = CCᵀ in the operator's variables. The rows of `loads` are the columns of C."""

    operator: Operator
    loads: Floats


class Equation:
    """AXE + EXA = BBᵀ on the free unknowns. Nothing is factorised, reordered or copied until a solver asks.

    A is a matrix, a `Laplacian` or an `Operator`; so is E, or None for the identity. This rank holds `rows`
    of the `size` unknowns. A factor is an array whose rows are the columns of Z. With `is_model`, it stands
    for Eẋ = −Ax + Bu, which is to be projected, and A and E need only be semidefinite. `joined` marks the
    unknowns that a film couples to others, although A does not. Collective.
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        E: Any = None,
        *,
        backend: str = defaults.BACKEND,
        threads: int = 1,
        ranks: Ranks = ALONE,
        name: str = "A",
        is_model: bool = False,
        joined: Any = None,
    ) -> None:
        self.threads, self.ranks, self.is_model = threads, ranks, is_model
        inputs = (
            CheckedInput(A, E, B, None, [])
            if isinstance(A, Laplacian)
            else checked(A, E, B, ranks, name, is_model, joined)
        )
        self.B: Floats = inputs.B
        self.notes, self.free, self.row_scales = inputs.notes, inputs.free, inputs.scales
        self.rows, self.columns = self.B.shape
        self.given_rows = self.rows if self.free is None else np.shape(A)[0]
        counts = ranks.gather(self.rows)
        self.size, self.first_row = sum(counts), sum(counts[: ranks.rank])
        if backend == "auto":
            columns = min(max(ranks.gather(self.columns)), _MOST_COUNTED_COLUMNS)
            backend = "plain" if self.size * columns < defaults.TUNED_FROM else "tuned"
            if backend == "plain" and sparse.issparse(inputs.A):
                self.threads = threads = 1  # BLAS's threads gain nothing here, and crawl on a busy machine
        self.backend = backend
        self.A: Any
        self.E: Any
        self.A, self.E = (
            probed_function(matrix, label, self.rows, backend, threads, ranks) if callable(matrix) else matrix
            for matrix, label in ((inputs.A, name), (inputs.E, "E"))
        )
        self.matrix_scale = 1.0  # A and E have been multiplied by this power of two.
        self.exponent = self._normalise()
        self._standard_form: StandardForm | None = None
        self._products = [0]  # The copies from `with_` share this count.

    def with_(self, *, A: Matrix = None, E: Matrix = None, B: Floats | None = None) -> "Equation":
        """Return a copy with these matrices of the free unknowns, which are not checked again.

        Its products count on this equation too, those of its standard form once that is dropped.
        """
        changed = copy.copy(self)
        vars(changed).pop("entries", None)
        changed.A, changed.E = self.A if A is None else A, self.E if E is None else E
        changed.B = self.B if B is None else B
        changed.columns, changed._standard_form = changed.B.shape[1], None
        return changed

    @property
    def is_zero(self) -> bool:
        """Collective."""
        return not any(self.ranks.gather(bool(self.B.any())))

    @property
    def has_entries(self) -> bool:
        """Whether neither A nor E is a function."""
        return not (isinstance(self.A, Operator) or isinstance(self.E, Operator))

    @property
    def is_stored(self) -> bool:
        """Whether this process knows every entry of A and E."""
        return self.ranks.count == 1 and self.has_entries

    @cached_property
    def has_full_mass(self) -> bool:
        """Collective."""
        if self.E is None or isinstance(self.E, Operator):
            return self.E is not None
        return not all(self.ranks.gather(is_diagonal(self.E, self.first_row)))

    @property
    def has_standard_form(self) -> bool:
        """Collective."""
        return not (isinstance(self.E, Operator) or (self.ranks.count > 1 and self.has_full_mass))

    @cached_property
    def entries(self) -> Matrix:
        """A as a matrix, unless it is a function."""
        return self.A.entries(self.ranks) if isinstance(self.A, Laplacian) else self.A

    @property
    def matvecs(self) -> int:
        """The products with A so far, in any form."""
        return self._products[0] + (self._standard_form.operator.matvecs if self._standard_form else 0)

    def count(self, products: int) -> None:
        self._products[0] += products

    def standard_form(self) -> StandardForm:
        """Return L⁻¹AL⁻ᵀ and L⁻¹B for E = LLᵀ, as the Lanczos process needs them. Collective."""
        if self._standard_form is None:
            self._require_standard_form()
            operator = standard_operator(self.A, self.E, self.backend, self.threads, self.ranks)
            loads = np.empty((self.columns, self.rows))
            for load, column in zip(loads, self.B.T, strict=True):
                load[:] = operator.right_hand_side(column)
            self._standard_form = StandardForm(operator, loads)
        return self._standard_form

    def drop_standard_form(self) -> None:
        self._products[0] = self.matvecs
        if self._standard_form is not None:
            # The operator may be A itself.
            self._standard_form.operator.matvecs, self._standard_form = 0, None

    def to_caller(self, factor: Floats) -> Floats:
        """Return Z for the A, E and B of the call. The factor is overwritten. Collective."""
        if self.exponent and (exponent := self._exponent_of(factor)) is not None:
            if not math.log2(_DOUBLES.tiny / EPSILON) < exponent + self.exponent < _DOUBLES.maxexp:
                size = (exponent + self.exponent) * math.log10(2)
                raise InputError(
                    f"the factor {'overflows' if size > 0 else 'underflows'}: its entries are near "
                    f"1e{size:.0f}. Rescale B, and Z scales with it."
                )
            np.ldexp(factor, self.exponent, out=factor)
        return self.with_held_rows(factor)

    def with_held_rows(self, factor: Floats) -> Floats:
        """Return the factor's rows as the columns of an array that has zero rows for the held unknowns."""
        if self.free is None:
            return factor.T
        whole = np.zeros((len(factor), self.given_rows))
        whole[:, self.free] = factor
        return whole.T

    def _normalise(self) -> int:
        """Bring extreme units near 1, exactly, and return the power of two that Z then lacks."""
        exponent = 0
        if self.E is not None and self.has_entries:
            mass = self._exponent_of(self.E.data) or 0
            if abs(mass) > _LARGEST_EXPONENT:
                self.matrix_scale, exponent = 0.5**mass, -mass
                self.A, self.E = self.A * self.matrix_scale, self.E * self.matrix_scale
        load = self._exponent_of(self.B) or 0
        if abs(load) > _LARGEST_EXPONENT:
            self.B, exponent = np.ldexp(self.B, -load), exponent + load
        return exponent

    def _exponent_of(self, values: Floats) -> int | None:
        largest = max(self.ranks.gather(max(values.max(initial=0), -values.min(initial=0))))
        return math.frexp(largest)[1] if largest else None

    def _require_standard_form(self) -> None:
        if isinstance(self.E, Operator):
            raise InputError(
                "for this method E must be a sparse or dense matrix, not an operator: it has to be "
                "factorised. The method adi needs only products with E."
            )
        if not self.has_standard_form:
            raise InputError(
                "for this method under MPI, E must be diagonal: its Cholesky factor is not distributed. "
                "The method adi takes a full E."
            )
