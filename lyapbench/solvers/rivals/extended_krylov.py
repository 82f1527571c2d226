"""A Galerkin projection on the Krylov space of A and A⁻¹, with two blocks a step (Simoncini, 2007)."""

from collections.abc import Iterator

from lyapbench.equation.pencil_form import PencilForm
from lyapbench.shifted.systems import ShiftedSystems
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.rivals.galerkin_basis import GalerkinBasis, project


def extended_krylov(request: Request) -> Answer:
    """Solve by Galerkin projection on the Krylov space of both E⁻¹A and its inverse. Collective."""
    return project(request, _steps, poles=1)


def _steps(
    form: PencilForm, systems: ShiftedSystems, basis: GalerkinBasis, accuracy: float
) -> Iterator[None]:
    forward = backward = basis.start()
    while forward or backward:
        backward = basis.add_solves(0.0, backward, accuracy)
        yield
        forward = basis.add_products(forward, accuracy)
