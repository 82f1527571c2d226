"""What each way of solving costs, in nanoseconds on a nominal two-core machine.

Only the ratios matter. They are a model and not a clock, so the same equation always gets the same answer.
"""

from typing import NamedTuple

from lyapbench.operators.factorisation.fill import Fill
from lyapbench.operators.factorisation.libraries import has_cholmod

NEW_SHIFT = 200_000  # beyond its steps
_STEP = 3_000
_STEP_PER_NONZERO = 0.2, 0.06  # once, and for each column
_STEP_PER_ROW = 0.7  # for each column
_CYCLE_NONZEROS = 4.5  # that a step with multigrid multiplies by, for each of the matrix
_CYCLE = 20_000  # the barriers of the coarse grids
_HIERARCHY = 3e6
_HIERARCHY_PER_NONZERO = 100
_LANCZOS_STEP, _LANCZOS_PER_ROW, _COMPRESSION_PER_ROW = 65_000, 0.9, 0.11
_BANDED_PER_NONZERO, _SCATTERED_PER_NONZERO = 0.13, 0.4
_OUT_OF_CACHE, _CACHED_NONZEROS = 0.7, 3.6e6
_ADI_CYCLES = 1.0  # for each log(1/tol) squared
_ADI_POSITIVE = 120  # more cycles or a factorisation, for each row and log(1/tol) squared
_ADI_SHIFTS = 1.5e6  # their fixed cost, for each log(1/tol)
_ADI_DENSE = 3.0  # the work on Z, for each row and log(1/tol) squared


class Package(NamedTuple):
    """The cost of a factor, for each of its entries unless the name says otherwise."""

    analysis_per_nonzero: float
    factorisation: float
    per_flop: float
    solve: float
    per_column: float
    bytes: float


_CHOLMOD = Package(
    analysis_per_nonzero=170, factorisation=20, per_flop=0.02, solve=0.0, per_column=3.8, bytes=14
)
_SUPERLU = Package(
    analysis_per_nonzero=0, factorisation=85, per_flop=0.3, solve=2.5, per_column=1.5, bytes=50
)
_DISSECTION_PER_NONZERO = 650
_CALL = 100_000


def step(nonzeros: float, rows: int, columns: int) -> float:
    """Of conjugate gradients with the diagonal."""
    once, each = _STEP_PER_NONZERO
    return _STEP + nonzeros * (once + each * columns) + _STEP_PER_ROW * rows * columns


def cycle_step(nonzeros: float, rows: int, columns: int, cycle_nonzeros: float | None = None) -> float:
    return _CYCLE + step(cycle_nonzeros or _CYCLE_NONZEROS * nonzeros, 2 * rows, columns)


def hierarchy(nonzeros: float) -> float:
    return _HIERARCHY + _HIERARCHY_PER_NONZERO * nonzeros


def analysis(fill: Fill) -> float:
    dissects = fill.repays_dissection or not has_cholmod()
    return 10 * _CALL + (_package().analysis_per_nonzero + dissects * _DISSECTION_PER_NONZERO) * fill.nonzeros


def factorisation(fill: Fill) -> float:
    return 3 * _CALL + _package().factorisation * fill.entries + _package().per_flop * fill.flops


def direct_solve(fill: Fill, columns: int) -> float:
    return _CALL + fill.entries * (_package().solve + _package().per_column * columns)


def factor_bytes(fill: Fill) -> float:
    return _package().bytes * fill.entries


def _package() -> Package:
    return _CHOLMOD if has_cholmod() else _SUPERLU


def lanczos_step(nonzeros: float, rows: int, digits: float, scattered: bool = False) -> float:
    """With its share of compression and checks. `digits` is log(1/tol)."""
    product = nonzeros * (_SCATTERED_PER_NONZERO if scattered else _BANDED_PER_NONZERO)
    return _LANCZOS_STEP + product + rows * (_LANCZOS_PER_ROW + _COMPRESSION_PER_ROW * digits)


def adi(nonzeros: float, rows: int, columns: int, digits: float, positive: float) -> float:
    """A whole solve with multigrid. Both the shifts and the steps for each grow with log(1/tol).

    `positive` is the sum of A's positive couplings over its trace. Multigrid suffers from them.
    """
    cycles = _ADI_CYCLES * digits**2 * cycle_step(nonzeros, rows, columns)
    cycles += _ADI_POSITIVE * min(positive, 1) * digits**2 * rows * columns**0.6
    streamed = 2 * hierarchy(nonzeros) + cycles + _ADI_DENSE * digits**2 * rows * columns**1.5
    return _ADI_SHIFTS * digits + streamed * (1 + _OUT_OF_CACHE * min(nonzeros / _CACHED_NONZEROS, 1))
