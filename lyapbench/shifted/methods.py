"""The ways to solve with A + pE: by its factors, or by conjugate gradients with a preconditioner."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.mass import REFINEMENTS
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError, NotEnoughMemory
from lyapbench.machine.memory import available_bytes, format_bytes, trim_heap
from lyapbench.operators.conjugate_gradients import Preconditioner
from lyapbench.operators.factorisation.factoriser import Solve
from lyapbench.operators.factorisation.libraries import factoriser
from lyapbench.operators.matrix_free import MatrixFree
from lyapbench.operators.plain.pencil import block_matrix
from lyapbench.shifted import costs
from lyapbench.shifted.multigrid import Multigrid
from lyapbench.shifted.petsc_multigrid import PetscMultigrid, is_petscs

_MASS_DOMINATES = 0.05  # Once pE reaches this share of A's diagonal, the diagonal is as good as multigrid.


def inner_solver(
    form: PencilForm, method: str, users: Callable[[float], Any] | None, kept_factors: int
) -> Any:
    """Set up `method`: a `DirectSolves`, or a function from p and the matrix A + pE to a preconditioner.

    `users` gives the `UserPreconditioner` for a shift, if there is one. `kept_factors` shifts recur.
    """
    if method == "direct":
        return DirectSolves(form, kept_factors)
    if method == "cg":
        return lambda shift, matrix: Preconditioner(
            1 / (form.stiffness_diagonal + shift * form.mass.diagonal * form.mass.has_capacity)
        )
    if method == "preconditioner" and users is not None:
        return lambda shift, matrix: users(shift)
    multigrid = PetscMultigrid(form) if is_petscs(form) else Multigrid(form)
    trim_heap()  # The set-up leaves several times the size of A behind.
    return multigrid.shift_to


def needs_grids(form: PencilForm, shift: float) -> bool:
    """Say whether shift·E is small beside A's diagonal on more than a tenth of the rows. Collective."""
    dominated = (
        shift * form.mass.diagonal * form.mass.has_capacity < _MASS_DOMINATES * form.stiffness_diagonal
    )
    return form.pencil.ranks.total(10 * dominated.sum() - len(dominated)) > 0


class UserPreconditioner(Preconditioner):
    """The caller's preconditioner `family(shift)`, which approximates (A + shift·E)⁻¹. Collective.

    That function works on the caller's unknowns, the held ones included.
    """

    is_users = True

    def __init__(self, form: PencilForm, family: Callable[[float], Any], shift: float) -> None:
        equation, self._pencil = form.equation, form.pencil
        with equation.ranks.together():
            function = family(shift)
            if not callable(function):
                raise InputError(
                    f"preconditioner(p) returned a {type(function).__name__}. It must return a function or a "
                    "LinearOperator that approximates (A + pE)⁻¹ on a vector."
                )
        self._free, self._rows = equation.free, equation.given_rows
        self._row_scales = equation.row_scales
        settings = equation.backend, equation.threads, equation.ranks
        self._matrix = block_matrix(MatrixFree(function, "the preconditioner", self._rows, *settings))

    def apply(self, residual: Floats) -> Floats:
        """Return the caller's function of each column of the block `residual`, in the pencil's order."""
        free = slice(None) if self._free is None else self._free
        given = np.zeros((self._rows, residual.shape[1]))
        given[free] = self._pencil.to_given(residual.T).T
        if self._row_scales is not None:  # The function inverts A + pE, and the system is S(A + pE).
            given[free] /= self._row_scales[:, None]
        return np.ascontiguousarray(self._pencil.from_given(self._matrix.product(given)[free].T).T)


class DirectSolves:
    """Solves with A + pE by its Cholesky factor, and keeps the factors of up to `kept_factors` shifts.

    With 0, only the latest is kept. NotEnoughMemory is raised at once if the factors would not fit.
    """

    def __init__(self, form: PencilForm, kept_factors: int) -> None:
        needed = max(kept_factors, 1) * costs.factor_bytes(form.fill)
        if needed > available_bytes():
            raise NotEnoughMemory(
                f"factorising A + pE needs about {format_bytes(needed)} of memory, but "
                f"{format_bytes(available_bytes())} is available. Use inner cg or multigrid instead."
            )
        equation, vectors = form.equation, form.fill.entries / form.pencil.rows
        self._form, self._kept = form, kept_factors
        self._factoriser = factoriser(equation.entries, equation.E, form.fill, equation.threads)
        self.description = f"factorised A + pE by {self._factoriser.name}, in about {vectors:.0f} vectors"
        self.notes = self._factoriser.notes
        self.factors: dict[float, Solve] = {}

    def solved(self, shift: float, loads: Floats, spend: Callable[[int], None]) -> Floats:
        """Return (A + shift·E)⁻¹ times each row of `loads`.

        `spend` is called with the number of matvecs before each step of iterative refinement.
        """
        pencil = self._form.pencil
        if shift not in self.factors:
            if len(self.factors) >= self._kept:
                self.factors.clear()
            self.factors[shift] = self._factoriser.factorise(1, shift, keep=self._kept > 1)

        def substituted(vectors: Floats) -> Floats:
            return pencil.adopted(np.ascontiguousarray(self.factors[shift](pencil.to_given(vectors))))

        x = substituted(loads)
        # A + pE was rounded before it was factorised, which matters where products with E cancel.
        for _ in range(REFINEMENTS * self._form.mass.cancels):
            spend(len(loads))
            x += substituted(loads - pencil.images(pencil.A, x) - shift * pencil.images(pencil.E, x))
        return x
