"""From a caller's large model to a small one."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.equation.input_arrays import real_array
from lyapbench.errors import ConvergenceWarning, InputError
from lyapbench.library.arguments import ranks_of, require_agreement
from lyapbench.library.petsc import from_petsc
from lyapbench.machine.ranks import Ranks, collective, collective_over
from lyapbench.machine.threads import blas_threads
from lyapbench.models.arguments import SolverOptions, checked_model
from lyapbench.models.insulation import advice_on_grounding
from lyapbench.models.reduce.projected import FullModel
from lyapbench.models.reduce.state_space import ACCURATE, accurate_from, field_error
from lyapbench.models.reduce.truncation import Wanted, balanced_truncation, zero_transfer_function
from lyapbench.models.small import ModalModel
from lyapbench.solvers.request import Check, require_count, require_limits

_TOL = 1e-4  # This is the default, if neither an order nor a tol is given.
_STEADY_ACCURACY, _MATCHED_STEADY_ACCURACY = 1e-6, 1e-17  # The second is for match_dc.
# Step responses are poor if they are wrong for longer than this fraction of the slowest time constant,
# or over more than half of the decades between the fastest and the slowest.
_LATE = 1e-2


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
        "converged" if the projection was exact enough, the bound meets tol, and the check stayed within the
        bound. Otherwise "max-matvecs" or "tol-missed".
    converged
        Whether the status is "converged".
    matvecs
        The products of A, or of A + pE, with one vector.
    notes
        Remarks, such as why the order is not the one asked for.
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
    accurate_from: float = math.inf
    field_error: float | None = None
    _projection: ModalModel = field(repr=False)  # Plots show it in place of the full model.
    _feedthrough: Floats | float = field(repr=False, default=0.0)  # This is the full model's own D.

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def slowest_time_constant(self) -> float:
        return float(-1 / np.linalg.eigvals(self.A).real.max())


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
        In place of `order`: take the least order whose bound is at most tol times the largest gain. 1e-4 if
        neither is given.
    match_dc
        Keep the steady state exact, with the same bound. The result then has a D of its own.
    basis
        Also return the N×order array that lifts a reduced state to the whole field.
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
        wanted = Wanted(*order_and_tol(order, tol), bool(match_dc), bool(basis))
    require_agreement(ranks, wanted)
    options = maxmem, method, spectrum, max_matvecs, callback, backend, threads, inner, preconditioner
    request, solver, C, model_notes = checked_model(A, B, C, E, SolverOptions(*options), ranks)
    equation = request.equation
    with ranks.together():
        D = _feedthrough(D, (len(C), equation.columns), equation.given_rows)
    inputs, input_size = _normalised(equation.B.T, "B", ranks)
    outputs, output_size = _normalised(C, "C", ranks)
    state_size = input_size + equation.exponent
    if abs(exponent := state_size + output_size) > 900:
        raise InputError(f"the model's gain is near 1e{exponent * math.log10(2):.0f}. Rescale B or C.")
    # The sizes of inputs and outputs are shared evenly, so that the result is balanced in the caller's units.
    gain, root = 2.0**exponent, 2.0 ** (exponent / 2)

    with np.errstate(all="ignore"), blas_threads(1), collective_over(ranks), advice_on_grounding():
        steady_accuracy = _MATCHED_STEADY_ACCURACY if match_dc else _STEADY_ACCURACY
        full = FullModel(request, solver, inputs, outputs, steady_accuracy)
        projected, small = balanced_truncation(full, wanted)
        modal, fields, of_fields = projected.model, None, None
        from_time = collective(accurate_from)(modal, small.model, projected.own_feedthrough)
        if basis:
            fields = equation.to_caller(full.fields(projected, small.states * (2.0**input_size / root)))
            of_fields = collective(field_error)(modal, small.model, small.states)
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
        notes=[*notes, *model_notes, *full.notes, *_limits(from_time, modal, of_fields), *small.notes],
        accurate_from=from_time,
        field_error=of_fields,
        _feedthrough=feedthrough,
        _projection=ModalModel(modal.rates, root * modal.B, root * modal.C),
    )
    if not model.converged:
        warnings.warn(f"{model.status}: {'; '.join(small.notes)}.", ConvergenceWarning, stacklevel=2)
    return model


def _limits(from_time: float, modal: ModalModel, of_fields: float | None) -> list[str]:
    """Return notes on what the reduced model is not good for, though it keeps its bound."""
    notes = []
    if from_time > min(_LATE / modal.rates[0], (modal.rates[0] * modal.rates[-1]) ** -0.5):
        when = f"only from t = {from_time:.2g} on" if from_time < math.inf else "not even at the steady state"
        notes.append(
            f"the step responses are right to {ACCURATE:.0%} {when}, since the bound is a fraction of the "
            "largest gain. For a model that is right at every time, use `compact`"
        )
    if of_fields is not None and of_fields > ACCURATE:
        notes.append(
            f"the basis gives a steady field that is off by {of_fields:.0%}, since it keeps only what the "
            "outputs feel. For the whole field, use `compact` with its basis"
        )
    return notes


def order_and_tol(order: Any, tol: Any) -> tuple[int, float]:
    """Check the two options and return both, with a zero for the one that is not used."""
    if order is None:
        tol = _TOL if tol is None else tol
        require_limits(tol, defaults.MAXMEM, 1)
        return 0, float(tol)
    if tol is not None:
        raise InputError("both order and tol were given, and each settles the other. Leave one of them out.")
    require_count(order, "order", 1, 20)
    return int(order), 0.0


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


def _normalised(loads: Floats, name: str, ranks: Ranks) -> tuple[Floats, int]:
    """Scale the loads to entries up to one. Return them, and the power of two taken out. Collective."""
    largest = max(ranks.gather(np.abs(loads).max(initial=0)))
    if not largest:
        raise zero_transfer_function(f"{name} is zero on every unknown that is not held")
    exponent = math.frexp(largest)[1]
    return np.ldexp(loads, -exponent), exponent
