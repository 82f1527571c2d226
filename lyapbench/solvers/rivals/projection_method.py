"""What rational and extended Krylov share: grow a basis by rounds until the Galerkin solution meets tol."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from lyapbench.arrays import EPSILON
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.grader import PencilFactor
from lyapbench.shifted.systems import MatvecsSpent, ShiftedSystems
from lyapbench.solvers.repair import checked_answer, repaired_with
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.rivals.galerkin_basis import GalerkinBasis

# Adds a round of columns at each step, and ends when it finds no new ones.
Rounds = Callable[[PencilForm, ShiftedSystems, GalerkinBasis, float], Iterator[None]]

# A projection needs nearly exact solves. These are the settings of the paper's authors.
_SOLVE_ACCURACY = 1e-4  # Each solve is exact to this share of tol.
_TIGHTEST_SOLVE = 1e-13
_TARGET_SHARE = 0.99  # The estimate must fall to this share of the target.
_STALL = 12  # The run ends if the estimate does not fall at all in this many rounds.


def project(request: Request, rounds: Rounds, poles: int) -> Answer:
    """Solve by Galerkin projection on the basis that `rounds` grows, with `poles` recurring shifts."""
    form = PencilForm(request.equation)
    systems = ShiftedSystems(form, request.inner, request.preconditioner, request.last_matvec, poles)

    def attempt(target: float) -> Answer:
        basis, estimates, capped = GalerkinBasis(form, systems), [math.inf] * _STALL, True
        with suppress(MatvecsSpent):
            for _ in rounds(form, systems, basis, max(_SOLVE_ACCURACY * min(target, 1), _TIGHTEST_SOLVE)):
                estimates.append(basis.estimate())
                request.report(estimates[-1])
                if estimates[-1] <= max(_TARGET_SHARE * target, EPSILON) or min(estimates[-_STALL:]) >= min(
                    estimates[:-_STALL]
                ):
                    break
            capped = False
        systems.release()
        factor = basis.factor()
        del basis
        return checked_answer(request, PencilFactor(form, factor, unweighted=request.unweighted), capped)

    return replace(repaired_with(request, systems, attempt), k=poles)
