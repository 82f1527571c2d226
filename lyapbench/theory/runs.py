"""Drives the solvers' own code on a case, with the plain back end, and hands back dense matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.equation import Equation
from lyapbench.operators.build import product_operator
from lyapbench.solvers.lanczos.cycles import first_cycle, pole_count
from lyapbench.solvers.lanczos.process.basis import Basis
from lyapbench.solvers.lanczos.process.projection import Projection
from lyapbench.solvers.lanczos.process.recurrence import Lanczos
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request
from lyapbench.theory.cases import Case, dense_solution


@dataclass(frozen=True)
class Decomposition:
    """A·Q = Q·T + β·q·e_Mᵀ after M steps. `vectors` is [Q, q]."""

    vectors: Floats
    projection: Projection

    @property
    def steps(self) -> int:
        return len(self.projection)

    @property
    def basis(self) -> Floats:
        return self.vectors[:, :-1]

    @property
    def tridiagonal(self) -> Floats:
        return self.projection.times(np.eye(self.steps))

    @cached_property
    def projected_solution(self) -> Floats:
        """This is X_M, which solves T·X + X·T = e₁e₁ᵀ."""
        return dense_solution(self.tridiagonal, self.projection.start)

    @cached_property
    def orthogonality_loss(self) -> float:
        """This is the largest entry of [Q, q]ᵀ[Q, q] − I."""
        return float(np.abs(self.vectors.T @ self.vectors - np.eye(self.steps + 1)).max())

    def lifted(self, small: Floats) -> Floats:
        return self.basis @ small @ self.basis.T


def decomposition(case: Case, steps: int, reorthogonalised: bool = False) -> Decomposition:
    """Return `steps` steps of the solvers' own Lanczos process on `case`, with the whole basis kept."""
    operator = product_operator(case.A, "plain", 1)
    workspace = operator.workspace(steps + 3)
    process = Lanczos(operator, workspace, case.c, case.tol, steps * reorthogonalised)
    basis = Basis(workspace)
    process.advance(steps, basis)
    slot, length = process.next_vector
    following = workspace[slot] / length
    columns = [workspace[slot] for slot in basis.collapse(np.eye(process.steps))]
    return Decomposition(np.column_stack([*columns, following]), process.projection)


def solver_shifts(case: Case) -> Floats:
    """Return the negatives of the poles that `compress` and `reference` choose."""
    return first_cycle(_request(case)).shifts


def solved(case: Case, solver: str) -> tuple[Floats, int]:
    """Return the solver's X, and its Lanczos steps."""
    request = _request(case)
    Z = request.equation.to_caller(SOLVERS[solver].solve(request).factor)
    return Z @ Z.T, request.matvecs


def most_steps(case: Case) -> int:
    """The paper assumes M < N, and one of its proofs takes a step more."""
    return len(case.c) - 2


def _request(case: Case) -> Request:
    return Request(
        equation=Equation(case.A, case.c, backend="plain"),
        tol=case.tol,
        maxmem=2 * pole_count(case.spectrum, case.tol) + case.cycle + 1,
        max_matvecs=most_steps(case),
        spectrum=case.spectrum,
    )
