"""What a solve returns, and the warning that it gives if it misses tol."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from lyapbench.arrays import Floats
from lyapbench.errors import ConvergenceWarning
from lyapbench.solvers.request import Check


@dataclass(frozen=True, kw_only=True, eq=False)
class _Result:
    """Holds what both kinds of solution report. The defaults are those of a zero right-hand side."""

    status: str = "converged"
    residual: float = 0.0
    relative_error: float | None = None
    matvecs: int = 0
    history: list[Check] = field(default_factory=list, repr=False)
    notes: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.status == "converged"


@dataclass(frozen=True, kw_only=True, eq=False)
class LyapunovSolution(_Result):
    """X ≈ Z @ Z.T, and what is known of it.

    Attributes
    ----------
    Z
        The N×r factor, in the caller's variables. That holds too if A was symmetric only after a scaling of
        its rows. B = 0 gives r = 0. With several columns in B, "adi" may hold maxmem + 8 + 3r vectors and
        twice the size of A and E while it computes Z.
    status
        "converged" if the residual, with a bound on its own rounding, meets tol, and `relative_error` does
        too where there is one. Otherwise "max-matvecs" or "tol-missed".
    converged
        Whether the status is "converged".
    residual
        The residual, recomputed from Z, in the norm that tol has: weighted by E⁻¹, and relative to BBᵀ.
    relative_error
        The estimate of ‖Lᵀ(X − ZZᵀ)L‖_F / ‖LᵀXL‖_F for E = LLᵀ, from "adi" and "adaptive"; None from the
        other methods.
    unweighted_residual
        ‖AXE + EXA − BBᵀ‖_F / ‖BBᵀ‖_F. With masses far apart it can be much larger. As a rule it is
        computed when it is first read, from the arrays of the call and Z, which must then be unchanged.
    method, backend
        The solver and the back end that ran, so never "auto". The method can be "dense", which "auto" picks
        for a very wide B.
    matvecs
        The solver's products of A, or of A + pE, with one vector.
    history
        The solver's checks, each with `matvecs`, `seconds` and its `estimate` of the residual.
    notes
        Remarks, such as what "auto" picked, or why tol was missed.
    k
        The number of poles or shifts, for the methods that have one.
    """

    Z: Floats = field(repr=False)
    method: str = "adaptive"
    backend: str = "tuned"
    k: int | None = None
    _unweighted: float | Callable[[], float] = field(default=0.0, repr=False)

    @cached_property
    def unweighted_residual(self) -> float:
        return self._unweighted() if callable(self._unweighted) else self._unweighted


@dataclass(frozen=True, kw_only=True, eq=False)
class SylvesterSolution(_Result):
    """X ≈ left @ right.T.

    `residual` is recomputed from the factors, `relative_error` estimates ‖X − left·rightᵀ‖_F / ‖X‖_F, and
    `matvecs` counts both sides. `status`, `converged`, `history` and `notes` are those of a
    `LyapunovSolution`.
    """

    left: Floats = field(repr=False)
    right: Floats = field(repr=False)


def warn_of_a_miss(solution: _Result, tol: float, choice: str = "") -> None:
    """Warn the caller's caller unless the solution has converged. The note `choice` is no cause of that."""
    if not solution.converged:
        causes = [note for note in solution.notes if note != choice]
        remedy = "raise max_matvecs or tol" if solution.status == "max-matvecs" else "; ".join(causes)
        error = solution.relative_error
        figures = f"{solution.residual:.2e}" + ("" if error is None else f" and the error of X {error:.2e}")
        warnings.warn(
            f"{solution.status}: the residual is {figures} after {solution.matvecs} matvecs, "
            f"and tol is {tol:g}; {remedy or 'try another method'}.",
            ConvergenceWarning,
            stacklevel=3,
        )
