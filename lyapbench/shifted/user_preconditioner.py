"""The caller's own preconditioner."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.operators.conjugate_gradients import Preconditioner
from lyapbench.operators.matrix_free import MatrixFree
from lyapbench.operators.plain.pencil import block_matrix


class UserPreconditioner(Preconditioner):
    """The function works on the caller's unknowns, the held ones included. Collective."""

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
        settings = equation.backend, equation.threads, equation.ranks
        self._matrix = block_matrix(MatrixFree(function, "the preconditioner", self._rows, *settings))

    def apply(self, residual: Floats) -> Floats:
        given, free = (
            np.zeros((self._rows, residual.shape[1])),
            slice(None) if self._free is None else self._free,
        )
        given[free] = self._pencil.to_given(residual.T).T
        return np.ascontiguousarray(self._pencil.from_given(self._matrix.product(given)[free].T).T)
