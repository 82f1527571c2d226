"""A Galerkin projection on the rational Krylov space of four Zolotarev poles, used in turn."""

from collections.abc import Iterator
from functools import partial

from lyapbench.arrays import EPSILON
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine.ranks import collective
from lyapbench.shifted.spectrum import largest_eigenvalue, smallest_eigenvalue
from lyapbench.shifted.systems import ShiftedSystems
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.rivals.galerkin_basis import GalerkinBasis, project
from lyapbench.solvers.zolotarev import Interval, zolotarev_shifts

_POLES = 4
# The error of a solve grows with its pole, so poles above this times λmin are solved more exactly.
_STIFF = 1e5


def rational_krylov(request: Request) -> Answer:
    """Solve by Galerkin projection on a rational Krylov space whose poles recur. Collective."""
    return project(request, partial(_rounds, request.spectrum), _POLES)


def _rounds(
    spectrum: Interval | None,
    form: PencilForm,
    systems: ShiftedSystems,
    basis: GalerkinBasis,
    accuracy: float,
) -> Iterator[None]:
    newest = basis.start()
    if spectrum is None:
        high = largest_eigenvalue(form, systems)
        spectrum = min(smallest_eigenvalue(form, systems), high), high
        systems.release()
    shifts = collective(zolotarev_shifts)(*spectrum, _POLES)[::-1]
    while newest:
        for shift in shifts:
            newest = basis.add_solves(
                float(shift), newest, max(accuracy * min(_STIFF * spectrum[0] / shift, 1), EPSILON)
            )
        yield
