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
from lyapbench.equation.checks import row_count
from lyapbench.equation.equation import Equation
from lyapbench.equation.held import is_negative
from lyapbench.equation.input_arrays import columns_of, real_array
from lyapbench.equation.symmetry import rounding_level
from lyapbench.errors import ConvergenceWarning, InputError
from lyapbench.library.arguments import (
    interval_of,
    ranks_of,
    require_agreement,
    require_inner_options,
    require_options,
)
from lyapbench.library.petsc import from_petsc
from lyapbench.machine.memory import require_memory
from lyapbench.machine.ranks import Ranks, collective_over
from lyapbench.machine.threads import blas_threads, default_threads
from lyapbench.operators.matrix_free import probed_function
from lyapbench.reduction.balanced_truncation import Target, balanced_truncation, zero_transfer_function
from lyapbench.reduction.full_model import FullModel
from lyapbench.reduction.grounding import advice_on_grounding
from lyapbench.reduction.small_models import ModalModel
from lyapbench.shifted.systems import require_inner
from lyapbench.solvers.registry import SOLVERS, library_solver
from lyapbench.solvers.request import Check, Request, require_count, require_limits

_TOL = 1e-4
_MOST_COUNTED_OUTPUTS = 8  # so that a model of a thousand unknowns is small with any C
_VECTORS_PER_OUTPUT = 10  # that the check alone holds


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
    basis
        N×order, if it was asked for: the full state is about `basis @ x`.
    status
        "converged" if the Gramians were exact enough, the bound meets tol, and the check stayed within the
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
    _projection: ModalModel = field(repr=False)  # stands for the full model in plots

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
    """Reduce Eẋ = Ax + Bu, y = Cx + Du by balanced truncation, for symmetric definite A and E.

    Parameters
    ----------
    A, B, E
        As in `solve_lyapunov`, but A may have either sign: the stable one is meant.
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
        For the Gramians, as in `solve_lyapunov`. "auto" is "adi". A preconditioner is that of the positive A.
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
        target = Target(*order_and_tol(order, tol), bool(match_dc), bool(basis))
        require_options(_TOL, maxmem, max_matvecs, callback, backend, threads)
        solver, interval = library_solver(method), interval_of(spectrum)
        require_inner_options(SOLVERS["adi"], inner, preconditioner)  # the check solves shifted systems
        B = columns_of(B, "B", row_count(A))
    kinds = callable(A), callable(E), E is None, C is None, preconditioner is None
    require_agreement(
        ranks, *kinds, B.shape[1], target, maxmem, method, interval, max_matvecs, backend, inner
    )
    notes += [] if C is not None else ["no C was given, so the outputs are Bᵀx"]
    C = B.T if C is None else _outputs(C, len(B), ranks)
    with ranks.together():
        D = _feedthrough(D, (len(C), B.shape[1]), len(B))
    threads = int(threads or default_threads(ranks))
    if backend == "auto" and ranks.total(C[:_MOST_COUNTED_OUTPUTS].size) >= defaults.TUNED_FROM:
        backend = "tuned"  # the equation would count the inputs alone
    equation = Equation(_positive(A, len(B), ranks), B, E, backend=backend, threads=threads, ranks=ranks)
    require_inner(equation, inner, preconditioner)
    notes += [note.partition(" Z has zero rows")[0] for note in equation.notes]
    inputs, input_size = _normalised(equation.B.T, "B", ranks)
    outputs, output_size = _normalised(C if equation.free is None else C[:, equation.free], "C", ranks)
    request = Request(
        equation=equation,
        maxmem=int(maxmem),
        max_matvecs=int(max_matvecs or defaults.MATVECS_PER_COLUMN * (len(inputs) + len(outputs))),
        spectrum=interval,
        inner=inner,
        preconditioner=preconditioner,
        callback=callback,
    )
    state_size = input_size + equation.exponent
    if abs(exponent := state_size + output_size) > 900:
        raise InputError(f"the model's gain is near 1e{exponent * math.log10(2):.0f}. Rescale B or C.")
    # The sizes of inputs and outputs are shared evenly, so that the result is balanced in the caller's units.
    gain, root = 2.0**exponent, 2.0 ** (exponent / 2)

    with np.errstate(all="ignore"), blas_threads(1), collective_over(ranks), advice_on_grounding():
        full = FullModel(request, solver, inputs, outputs, 1e-9 if match_dc else 1e-3)
        projection, small = balanced_truncation(full, target)
        fields = None
        if basis:
            fields = full.fields(projection, small.states * (2.0**input_size / root))
            fields = equation.to_caller(full.form.pencil.moved_to_given(fields))
    modal = projection.model
    model = ReducedModel(
        A=small.model.A,
        B=root * small.model.B,
        C=root * small.model.C,
        D=gain * small.model.D + D,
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
        notes=[*notes, *full.notes, *small.notes],
        _projection=ModalModel(modal.rates, root * modal.B, root * modal.C),
    )
    if not model.converged:
        warnings.warn(f"{model.status}: {'; '.join(small.notes)}.", ConvergenceWarning, stacklevel=2)
    return model


def order_and_tol(order: Any, tol: Any) -> tuple[int, float]:
    """The one that is not used is zero."""
    if order is None:
        tol = _TOL if tol is None else tol
        require_limits(tol, defaults.MAXMEM, 1)
        return 0, float(tol)
    if tol is not None:
        raise InputError("both order and tol were given, and each settles the other. Leave one of them out.")
    require_count(order, "order", 1, 20)
    return int(order), 0.0


def _outputs(C: Any, rows: int, ranks: Ranks) -> Floats:
    """Dense, with a row for each output. A square C is taken as it stands. Collective."""
    with ranks.together():
        C = real_array(C, "C")
        require_memory(
            8.0 * _VECTORS_PER_OUTPUT * math.prod(C.shape),
            f"a model with a C of shape {C.shape}",
            "Give fewer outputs. For the whole field, ask for the basis instead.",
        )
        C = np.atleast_2d(C.toarray() if sparse.issparse(C) else C)
    for turned in C, C.T:
        counts = set(ranks.gather(len(turned) if turned.shape[1:] == (rows,) else 0))
        if len(counts) == 1 and min(counts) > 0:
            return turned
    shape, rows = ranks.gather((C.shape, rows))[0]
    raise InputError(
        f"C has shape {shape}, but A has {rows} rows. C needs a row for each output, with an entry for each "
        f"row of A{', on every rank' * (ranks.count > 1)}."
    )


def _feedthrough(D: Any, shape: tuple[int, int], rows: int) -> Floats:
    D = real_array(0 if D is None else D, "D")
    if D.shape == (rows, rows) != shape and rows > 1:
        raise InputError("D has the shape of A. If it is the mass matrix, pass it by name, as E=.")
    D = D.toarray() if sparse.issparse(D) else D
    if D.size <= 1 and not D.any():  # MATLAB's D = 0 and D = []
        return np.zeros(shape)
    if D.shape != shape and not (D.ndim < 2 and D.size == max(shape) and min(shape) == 1):
        raise InputError(
            f"D has shape {D.shape}. It must have shape {shape}: a row for each output, and a column for "
            "each input."
        )
    return D.reshape(shape)


def _positive(A: Any, rows: int, ranks: Ranks) -> Any:
    """A or −A. Collective."""
    if callable(A):
        operator = probed_function(A, "A", rows, "plain", 1, ranks)
        x = np.random.default_rng(ranks.rank).standard_normal(rows)
        is_positive = ranks.total(float(x @ operator.product(x, np.empty(rows)))) >= 0
        return A if is_positive else lambda x: -np.asarray(A(x))
    first = sum(ranks.gather(rows)[: ranks.rank])
    with ranks.together():
        array = real_array(A, "A")
        block = array if ranks.count == 1 or array.ndim != 2 else array[:, first : first + rows]
    if any(ranks.gather(rows > 0 and block.shape == (rows, rows) and is_negative(block))):
        return -array if rounding_level(A) == rounding_level(array) else -array.astype(np.float32)
    return A


def _normalised(loads: Floats, name: str, ranks: Ranks) -> tuple[Floats, int]:
    """With entries up to one, and the power of two that was taken out. Collective."""
    largest = max(ranks.gather(np.abs(loads).max(initial=0)))
    if not largest:
        raise zero_transfer_function(f"{name} is zero on every unknown that is not held")
    exponent = math.frexp(largest)[1]
    return np.ldexp(loads, -exponent), exponent
