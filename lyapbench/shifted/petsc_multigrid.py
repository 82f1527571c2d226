"""PETSc's preconditioners for A + pE. The grids come from A alone, so a new shift is cheap."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.operators.conjugate_gradients import Preconditioner
from lyapbench.operators.distributed.petsc_pencil import PetscMatrix, PetscPencil
from lyapbench.operators.distributed.petsc_runtime import (
    PREFIX,
    given_options,
    obstacle,
    running_petsc,
    temporary_options,
)

_WITH_GRIDS = ("gamg", "hmg", "ml")  # These types of preconditioner hand out their interpolation.
# No aggregate is to span a weak coupling. Relative to the diagonal, that is one below both the first number
# times 1 / (nonzeros in an average row), and the second number.
_WEAK_SHARE, _WEAK_LIMIT = 0.5, 0.08
_COARSENING = {
    "pc_type": "gamg",
    # On the denser coarse grids, the full threshold would stall the coarsening.
    "pc_gamg_threshold_scale": "0.1",
    "pc_gamg_coarse_eq_limit": "100",
}
# Once each row is divided by its sum of magnitudes, no eigenvalue exceeds 1. So the smoother converges for
# every shift, without an estimate of the spectrum.
_SMOOTHER = {
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": "2",
    "mg_levels_ksp_chebyshev_eigenvalues": "0.1,1",
    "mg_levels_pc_type": "jacobi",
    "mg_levels_pc_jacobi_type": "rowl1",
}
_SMOOTHER_SINCE = 3, 21  # These options are used from this version of PETSc on.


def is_petscs(form: PencilForm) -> bool:
    """Say whether PETSc holds the matrices of this `form`."""
    return isinstance(form.pencil, PetscPencil)


def require_petsc(equation: Equation) -> None:
    """Raise InputError unless PETSc can do the work on these ranks. Collective."""
    if remedy := obstacle(equation.ranks):
        raise InputError(f"inner is 'multigrid', which under MPI is PETSc's. Use cg or auto, or {remedy}.")


def as_petsc_asks(inner: str) -> tuple[str, list[str]]:
    """Return the method that replaces `inner` under the user's PETSc options, and notes on those.

    Any PETSc option asks for PETSc's preconditioner, unless `inner` is cg or direct.
    """
    given = given_options()
    if not given or inner in ("cg", "direct"):
        return inner, []
    unused = ", ".join(f"-{PREFIX}{name}" for name in given if name.startswith("ksp_") and name != "ksp_view")
    note = f"{unused} had no effect: the solver runs conjugate gradients itself, to tolerances of its own"
    return "multigrid" if _is_multigrid() else "preconditioner", [note] if unused else []


class PetscMultigrid(Preconditioner):
    """PETSc's preconditioner for A + pE, which is GAMG unless the user's options name another. Collective.

    If its type hands out its grids, they are built once, with E lumped on the coarse ones. Otherwise the
    set-up is repeated for each shift.
    """

    def __init__(self, form: PencilForm) -> None:
        assert isinstance(form.pencil, PetscPencil)
        self._pencil, self._threshold = form.pencil, _threshold(form.pencil.A.mat)
        self.is_users, self.products = bool(given_options()), 3 if _is_multigrid() else 1
        self.nonzeros = self.products * form.nonzeros  # A step multiplies by this many nonzeros.
        # Each entry holds a grid's matrix, and its diagonals of A and E.
        self._coarse: list[tuple[Any, Floats, Floats]] = []
        with self._configured():
            self._pc = self._new_pc()
            self._pc.setFromOptions()
        if self._pc.getType() in _WITH_GRIDS:
            self._pc = self._cycle_on_grids(self._pc, form)
        self._is_to_be_shown = self._pencil.petsc.Options(PREFIX).hasName("ksp_view")
        self._cycle = PetscMatrix(self._pencil.A.mat, self._pc.apply)

    def shift_to(self, shift: float, matrix: PetscMatrix) -> "PetscMultigrid":
        """Return the preconditioner for this shift.

        `matrix` is A + shift·E on the finest grid, and the same object each time.
        """
        for mat, stiffnesses, masses in self._coarse:
            self._pencil.set_diagonal(mat, stiffnesses + shift * masses)
        with self._configured():
            self._pc.setOperators(matrix.mat)
            self._pc.setUp()
        if self._is_to_be_shown:
            self._pc.view()
            self._is_to_be_shown = False
        if self._coarse:  # Each step of smoothing but the first takes a product, and there are two more.
            self.products = 1 + 2 * self._pc.getMGSmoother(len(self._coarse)).getTolerances()[3]
        return self

    def apply(self, residual: Floats) -> Floats:
        """Return the preconditioner times each column of the block `residual`."""
        return self._cycle.product(residual)

    def _new_pc(self) -> Any:
        pc = self._pencil.petsc.PC().create(self._pencil.comm)
        pc.setOptionsPrefix(PREFIX)
        return pc

    def _cycle_on_grids(self, coarsener: Any, form: PencilForm) -> Any:
        """Return a new multigrid cycle on the grids that `coarsener` builds for A, and destroy the latter.

        The coarsener's own cycle is tied to A, and would project every A + pE anew.
        """
        pencil, cycle = self._pencil, self._new_pc()
        with self._configured():
            coarsener.setOperators(pencil.A.mat)
            coarsener.setUp()
        cycle.setType("mg")
        cycle.setMGLevels(levels := coarsener.getMGLevels())
        masses = pencil.A.mat.createVecLeft()
        masses.setArray(np.maximum(pencil.E.product(np.ones((pencil.rows, 1)))[:, 0], form.mass.diagonal))
        for level in range(levels - 1, 0, -1):
            P, mat = coarsener.getMGInterpolation(level), coarsener.getMGSmoother(level - 1).getOperators()[0]
            cycle.setMGInterpolation(level, P)
            cycle.getMGSmoother(level - 1).setOperators(mat)
            masses = _lumped(P, masses)
            self._coarse.append((mat, mat.getDiagonal().array_r.copy(), np.abs(masses.array_r)))
            self.nonzeros += 2 * sum(part.getInfo()["nz_used"] for part in (P, mat)) / pencil.ranks.count
        coarsener.destroy()
        with self._configured(pc_type="mg"):
            cycle.setFromOptions()
        return cycle

    @contextmanager
    def _configured(self, **forced: str) -> Iterator[None]:
        """Set the PETSc options, with `forced` on top, and turn PETSc's errors into InputError."""
        try:
            with temporary_options(self._threshold | _options() | forced):
                yield
        except self._pencil.petsc.Error as error:
            raise InputError(f"PETSc cannot set up its preconditioner: {error}") from error


def _is_multigrid() -> bool:
    """Say whether the PETSc options name a multigrid, since only that handles the slow modes."""
    return _options()["pc_type"] in (*_WITH_GRIDS, "hypre")


def _options() -> dict[str, str]:
    """Return this module's PETSc options, overridden by the user's.

    If the user sets any option of the smoother, the others keep PETSc's defaults.
    """
    given = given_options()
    is_ours = not any(name.startswith(("mg_levels", "mg_fine")) for name in given)
    smoother = _SMOOTHER if is_ours and running_petsc().Sys.getVersion() >= _SMOOTHER_SINCE else {}
    return _COARSENING | smoother | given


def _threshold(A: Any) -> dict[str, str]:
    """Return the option that sets GAMG's threshold for weak couplings. Collective.

    A caller who picks the coarsening gets none, since MIS-k can hang on several ranks with a threshold.
    """
    if "pc_gamg_aggressive_square_graph" in given_options():
        return {}
    # A coupling would be this share of the diagonal if all in a row were alike.
    even = A.getSize()[0] / A.getInfo()["nz_used"]
    return {"pc_gamg_threshold": f"{min(_WEAK_SHARE * even, _WEAK_LIMIT):.3g}"}


def _lumped(P: Any, masses: Any) -> Any:
    """Return the row sums of Pᵀ·diag(masses)·P, which are the lumped E of the coarser grid."""
    coarse, fine = P.createVecs()
    coarse.set(1)
    P.mult(coarse, fine)
    fine.pointwiseMult(fine, masses)
    P.multTranspose(fine, coarse)
    return coarse
