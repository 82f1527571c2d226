"""Products and solves for any number of vectors, which are the rows of an array. Everything is collective."""

import numpy as np

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.grading.orthogonal import orthogonalised
from lyapbench.machine import mapped_arrays
from lyapbench.operators.plain.pencil import BLOCK, BlockMatrix, Pencil
from lyapbench.shifted.systems import MatvecsSpent, ShiftedSystems
from lyapbench.solvers.request import Request

_IN_SPAN = 1e-12  # of the longest added vector: less outside a span is rounding


class Solves:
    """They go on past max_matvecs, so that the best model under that cap has a true bound."""

    def __init__(self, request: Request, form: PencilForm) -> None:
        self._request, self._form, self._is_past_cap = request, form, False
        self.systems = self._systems_up_to(request.last_matvec)

    def solved(self, shift: float, loads: Floats, accuracy: float) -> Floats:
        """(A + shift·E)⁻¹·loads, each to this relative accuracy in the residual and in energy."""
        solutions = np.empty_like(loads)
        try:
            for start in range(0, len(loads), BLOCK):
                self._solve(shift, loads[start : start + BLOCK], solutions[start : start + BLOCK], accuracy)
        except MatvecsSpent:
            if self._is_past_cap:
                raise InputError(
                    "solves with A do not converge: it is singular, or too ill-conditioned for them. "
                    "Check its boundary conditions, or pass a preconditioner."
                ) from None
            self._is_past_cap, allowance = True, defaults.MATVECS_PER_COLUMN * len(loads)
            self.systems = self._systems_up_to(self._request.last_matvec + allowance)
            return self.solved(shift, loads, accuracy)
        return solutions

    def _solve(self, shift: float, loads: Floats, solutions: Floats, accuracy: float) -> None:
        pencil, columns = self._form.pencil, len(loads)
        load, x = pencil.pack(loads, pencil.block(columns)), pencil.block(columns)

        def importance(squares: Floats) -> Floats:
            allowed = accuracy**2 * columns * squares[:columns]
            return np.divide(1, allowed, out=np.zeros(columns), where=allowed > 0)

        def excess(squares: Floats, errors: Floats) -> Floats:
            return np.where(squares > 0, errors * importance(pencil.dots(x, load)), 0)

        in_residual = importance(pencil.dots(load, load, self._form.mass.weights))
        self.systems.solve(shift, load, x, in_residual, excess=excess)
        pencil.unpack(x, solutions)

    def _systems_up_to(self, last_matvec: int) -> ShiftedSystems:
        return ShiftedSystems(self._form, self._request.inner, self._request.preconditioner, last_matvec)


def images(pencil: Pencil, matrix: BlockMatrix, vectors: Floats) -> Floats:
    products = np.empty_like(vectors)
    block, image = (pencil.block(min(len(vectors), BLOCK) or 1) for _ in range(2))
    for batch in pencil.packed(vectors, block):
        pencil.unpack(matrix.apply(block, image), products[batch])
    return products


def joint_basis(form: PencilForm, factor: Floats, added: Floats) -> tuple[Floats, Floats]:
    """Vectors that span both and are orthogonal in E, and their Gram matrix. The factor is lost.

    A factor that is orthogonal already is not turned again.
    """
    pencil = form.pencil

    def inner(left: Floats, right: Floats) -> Floats:
        return pencil.ranks.sum(left @ images(pencil, pencil.E, right).T)

    factor, gram = orthogonalised(form, factor)
    rest, negligible = added.copy(), _IN_SPAN**2 * inner(added, added).max()
    for _ in range(2 if len(factor) else 0):  # Gram-Schmidt
        pencil.rotate(factor, inner(factor, rest) / np.diag(gram)[:, None], inside := np.empty_like(rest))
        rest -= inside
    rest, rest_gram = orthogonalised(form, rest, negligible)
    rest = rest[np.diag(rest_gram) > negligible]
    vectors = mapped_arrays.move(factor, pencil.vectors(len(factor) + len(rest)))
    vectors[len(factor) :] = rest
    border = inner(vectors, rest)
    return vectors, np.vstack([np.hstack([gram, border[: len(factor)]]), border.T])
