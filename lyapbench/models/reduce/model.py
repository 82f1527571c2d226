"""From a caller's large model to a small one."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.equation.input_arrays import real_array
from lyapbench.errors import ConvergenceWarning, InputError
from lyapbench.library.arguments import SolverOptions, ranks_of, require_agreement
from lyapbench.library.petsc import from_petsc
from lyapbench.machine.ranks import collective, collective_over
from lyapbench.machine.threads import blas_threads
from lyapbench.models.arguments import checked_model, require_tol
from lyapbench.models.full import FullModel
from lyapbench.models.insulation import Answers
from lyapbench.models.projection.projection import Projection
from lyapbench.models.reduce.projected import Refinement
from lyapbench.models.reduce.state_space import ACCURATE, ModalModel, StateSpace, field_error
from lyapbench.models.reduce.truncation import Wanted, balanced_truncation, zero_transfer_function
from lyapbench.shifted.systems import NotDefinite
from lyapbench.solvers.request import Check, require_count

_STEADY_ACCURACY, _MATCHED_STEADY_ACCURACY = 1e-6, 1e-17  # The second is for match_dc.
_GROUNDING = (
    "An insulated body has no steady state. To ground it, hold a boundary (Dirichlet), or add its "
    "cooling to A, as the heat transfer coefficient times the boundary's mass matrix (Robin). To reduce it "
    "as it is, use `lyapbench compact` or compact_model."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class ReducedModel:
    """ẋ = Ax + Bu and y = Cx + Du, and what is known of it. Errors are absolute, in the 2-norm.

    Attributes
    ----------
    A, B, C, D
        Dense arrays. A is stable.
    order
        The number of states.
    hankel_singular_values
        Of the full model, descending, as far as they can be trusted.
    h2_norm, largest_gain
        The H₂ and the H∞ norm of the full model without D.
    error_bound
        On the error of the transfer function at any frequency.
    checked_error, dc_error
        The largest error that the check against the full model found, and the one at the steady state.
    slowest_time_constant
        Of the reduced model.
    accurate_from
        The time from which the step response from each input j to each output i is off by at most
        0.01·√(zᵢ(t)·zⱼ(t)), where zₐ is port a's own step response. It is infinite if that never holds.
    basis
        N×order, if it was asked for: the full state is about `basis @ x`.
    field_error
        With `basis`, the worst relative error of an input's steady field, in E's norm. Otherwise None.
    status
        "converged" if the order's projection was exact enough or the bound meets tol, the check stayed within
        the bound, and by default the step responses are right. Otherwise "max-matvecs" or "tol-missed".
    converged
        Whether the status is "converged".
    matvecs
        The products of A, or of A + pE, with one vector.
    notes
        Remarks, such as why the order is not the one asked for.
    projection, feedthrough
        The larger model that was balanced, in its modes, and the full model's own D. Plots show them.
    """

    A: Floats = field(repr=False)
    B: Floats = field(repr=False)
    C: Floats = field(repr=False)
    D: Floats = field(repr=False)
    order: int
    hankel_singular_values: Floats = field(repr=False)
    h2_norm: float
    largest_gain: float
    error_bound: float
    checked_error: float
    dc_error: float
    basis: Floats | None = field(repr=False)
    status: str
    matvecs: int
    notes: list[str]
    accurate_from: float
    field_error: float | None
    projection: ModalModel = field(repr=False)
    feedthrough: Floats = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def slowest_time_constant(self) -> float:
        return 1 / StateSpace(self.A, self.B, self.C, self.D).slowest_rate()


def reduce_model(
    A: Any,
    B: Any,
    C: Any = None,
    D: Any = None,
    *,
    E: Any = None,
    order: int | None = None,
    tol: float | None = None,
    match_dc: bool = False,
    basis: bool = False,
    insulated: bool = False,
    exact: bool = False,
    maxmem: int = defaults.MAXMEM,
    method: str = defaults.METHOD,
    spectrum: tuple[float, float] | None = None,
    max_matvecs: int | None = None,
    callback: Callable[[Check], Any] | None = None,
    backend: str = defaults.LIBRARY_BACKEND,
    threads: int | None = None,
    comm: Any = None,
    inner: str = defaults.INNER,
    preconditioner: Callable[[float], Any] | None = None,
) -> ReducedModel:
    """Reduce Eẋ = Ax + Bu, y = Cx + Du by balanced truncation, for a symmetric A and E.

    Parameters
    ----------
    A, B, E
        As in `solve_lyapunov`, but A may have either sign: the stable one is meant. E may have rows of
        zeros, for unknowns without capacity, whose feedthrough is then part of the result's D.
    C
        p×N or N×p, dense or sparse, or a vector. Bᵀ by default. A sensor on a held unknown reads zero.
    D
        p×m, which is added to the result's. Zero by default.
    order
        The number of states. One that the data cannot support gives the largest sound one, and a note.
    tol
        In place of `order`: take the least order whose bound is at most tol times the largest gain. With
        neither, the order is the least that meets a tol of 1e-4 and has step responses right to 1% at every
        time.
    match_dc
        Keep the steady state exact, with the same bound. The result then has a D of its own.
    basis
        Also return the N×order array that lifts a reduced state to the whole field.
    insulated, exact
        The answers for an A with so few digits that its rounding could change the result. The first says that
        no heat leaves a row whose sum is zero within those digits, and the second that nothing is rounded.
    maxmem, method, spectrum, max_matvecs, callback, backend, threads, inner, preconditioner
        As in `solve_lyapunov`. With "auto" or "adi", the model is projected on shifted solves, and with
        another method on that method's Gramians. A preconditioner is that of the positive A.
    comm
        An mpi4py communicator. A, E, B and `basis` are then each rank's block of rows, and C has the same
        columns. All ranks get the same small model.

    Returns
    -------
    ReducedModel
        A status other than "converged" gives the best model and a ConvergenceWarning.

    Raises
    ------
    InputError
        For bad input, such as an insulated body or a zero transfer function. The message names the cause and
        the remedy.
    """
    A, B, C, E, comm, notes = from_petsc(A, B, C, E, comm)
    ranks = ranks_of(comm)
    with ranks.together():
        wanted = Wanted(
            *order_and_tol(order, tol), bool(match_dc), bool(basis), order is None and tol is None
        )
    require_agreement(ranks, wanted)
    options = maxmem, method, spectrum, max_matvecs, callback, backend, threads, inner, preconditioner
    answers = Answers(bool(insulated), bool(exact))
    full, request, solver, _, model_notes = checked_model(A, B, C, E, SolverOptions(*options), answers, ranks)
    equation = full.equation
    with ranks.together():
        D = _feedthrough(D, (full.ports.outputs.shape[1], equation.columns), equation.given_rows)
    inputs, input_size = _normalised(full.ports.inputs, "B")
    outputs, output_size = _normalised(full.ports.outputs, "C")
    if abs(exponent := input_size + equation.exponent + output_size) > 900:
        raise InputError(f"the model's gain is near 1e{exponent * math.log10(2):.0f}. Rescale B or C.")
    # The sizes of inputs and outputs are shared evenly, so that the result is balanced in the caller's units.
    gain, root = 2.0**exponent, 2.0 ** (exponent / 2)
    _require_steady_state(full)

    try:
        with np.errstate(all="ignore"), blas_threads(1), collective_over(ranks):
            projection = Projection(request, full, _MATCHED_STEADY_ACCURACY if match_dc else _STEADY_ACCURACY)
            require_enough_digits = partial(
                projection.require_enough_digits, 0.0, wanted.tol or defaults.COMPACT_TOL
            )
            require_enough_digits()  # The steady states already show most faults, before the long work.
            refinement = Refinement(projection, solver, inputs, outputs)
            projected, small = balanced_truncation(refinement, wanted)
            require_enough_digits()
            modal, fields, of_fields = projected.model, None, None
            if basis:
                fields = equation.to_caller(
                    refinement.fields(projected, small.states * (2.0**input_size / root))
                )
                of_fields = collective(field_error)(modal, small.model, small.states)
    except NotDefinite as error:
        if full.insulation.digits:
            raise full.insulation.refusal("Within them it is indefinite.") from error
        raise InputError(f"A is indefinite, or singular to rounding. {_GROUNDING}") from error
    notes = [*notes, *model_notes, *projection.notes]
    if of_fields is not None and of_fields > ACCURATE:
        notes.append(
            f"the basis gives a steady field that is off by {of_fields:.0%}, since it keeps only what the "
            "outputs feel. For the whole field, use `compact` with its basis"
        )
    feedthrough = gain * projected.feedthrough + D
    model = ReducedModel(
        A=small.model.A,
        B=root * small.model.B,
        C=root * small.model.C,
        D=gain * small.model.D + feedthrough,
        order=len(small.model.A),
        hankel_singular_values=gain * small.hankel_singular_values,
        h2_norm=gain * small.h2_norm,
        largest_gain=gain * small.largest_gain,
        error_bound=gain * small.error_bound,
        checked_error=gain * small.checked_error,
        dc_error=gain * small.dc_error,
        basis=fields,
        status=small.status,
        matvecs=request.matvecs,
        notes=notes + small.notes,
        accurate_from=small.accurate_from,
        field_error=of_fields,
        feedthrough=feedthrough,
        projection=ModalModel(modal.rates, root * modal.B, root * modal.C),
    )
    if not model.converged:
        warnings.warn(f"{model.status}: {'; '.join(small.notes)}.", ConvergenceWarning, stacklevel=2)
    return model


def order_and_tol(order: Any, tol: Any) -> tuple[int, float]:
    """Check the two options and return both, with a zero for the one that is not used."""
    if order is None:
        tol = defaults.REDUCE_TOL if tol is None else tol
        require_tol(tol)
        return 0, float(tol)
    if tol is not None:
        raise InputError("both order and tol were given, and each settles the other. Leave one of them out.")
    require_count(order, "order", 1, 20)
    return int(order), 0.0


def _require_steady_state(full: FullModel) -> None:
    """Refuse a model in which a port reaches an insulated body. Collective."""
    if not len(full.floating):
        return
    equation, insulation, rows = full.equation, full.insulation, np.flatnonzero(full.floating[0])
    if equation.ranks.total(insulation.doubts[rows].sum()):
        raise insulation.refusal(
            "A body may be insulated within them, and an insulated body has no steady state."
        )
    place = ""
    if len(insulation.floats) > 1:
        first = 1 + (rows[0] if equation.free is None else equation.free[rows[0]])
        place = f" on a body of {len(rows):,} unknowns, which holds row {first:,}"
    raise InputError(f"A is singular: its rows sum to zero{place}. {_GROUNDING}")


def _feedthrough(D: Any, shape: tuple[int, int], rows: int) -> Floats:
    D = real_array(0 if D is None else D, "D")
    if D.shape == (rows, rows) != shape and rows > 1:
        raise InputError("D has the shape of A. If it is the mass matrix, pass it by name, as E=.")
    D = D.toarray() if sparse.issparse(D) else D
    if D.size <= 1 and not D.any():  # MATLAB writes a zero D of any shape as 0 or as [].
        return np.zeros(shape)
    if D.shape != shape and not (D.ndim < 2 and D.size == max(shape) and min(shape) == 1):
        raise InputError(
            f"D has shape {D.shape}. It must have shape {shape}: a row for each output, and a column for "
            "each input."
        )
    return D.reshape(shape)


def _normalised(weights: Floats, name: str) -> tuple[Floats, int]:
    """Scale the ports' weights in B or C to at most one. Return them, and the power of two taken out."""
    if not (largest := weights.max(initial=0)):
        raise zero_transfer_function(f"{name} is zero on every unknown that is not held")
    exponent = math.frexp(largest)[1]
    return np.ldexp(weights, -exponent), exponent
