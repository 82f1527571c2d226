"""What each method of solving costs, in the nanoseconds of `machine.fitted`.

The matrix has so many `rows` and `nonzeros`, a solve is for so many `columns`, and `digits` is ln(1/tol).
"""

from lyapbench.machine import fitted
from lyapbench.operators.factorisation.fill import Fill
from lyapbench.operators.factorisation.libraries import sparse_library


def step(nonzeros: float, rows: int, columns: int) -> float:
    """Return the time of a conjugate-gradient step with the diagonal."""
    per_nonzero = fitted.STEP_PER_NONZERO + fitted.STEP_PER_NONZERO_AND_COLUMN * columns
    return fitted.STEP + nonzeros * per_nonzero + fitted.STEP_PER_ROW_AND_COLUMN * rows * columns


def cycle_step(nonzeros: float, rows: int, columns: int, cycle_nonzeros: float | None = None) -> float:
    """Return the time of a conjugate-gradient step with multigrid.

    `cycle_nonzeros` is the number of nonzeros that the step multiplies by. If it is None, it is guessed.
    """
    return fitted.CYCLE + step(cycle_nonzeros or fitted.CYCLE_NONZEROS * nonzeros, 2 * rows, columns)


def hierarchy(nonzeros: float) -> float:
    """Return the time to build multigrid's coarse grids."""
    return fitted.HIERARCHY + fitted.HIERARCHY_PER_NONZERO * nonzeros


def analysis(fill: Fill) -> float:
    """Return the time to order and analyse a matrix whose factor has this `fill`."""
    return 10 * fitted.CALL + _prices(fill).analysis_per_nonzero * fill.nonzeros


def factorisation(fill: Fill) -> float:
    """Return the time to compute a factor with this `fill`, after the analysis."""
    prices = _prices(fill)
    entries, flops = prices.factorisation_per_entry * fill.entries, prices.factorisation_per_flop * fill.flops
    return 3 * fitted.CALL + entries + flops


def direct_solve(fill: Fill, columns: int) -> float:
    """Return the time of a solve with a factor of this `fill`."""
    prices = _prices(fill)
    return fitted.CALL + fill.entries * (prices.solve_per_entry + prices.solve_per_entry_and_column * columns)


def dense_work(rows: int, columns: int) -> float:
    """Return the time that the columns of one ADI step add to the compression of Z."""
    return fitted.DENSE_PER_ROW_AND_PAIR * rows * columns**2


def factor_bytes(fill: Fill) -> float:
    """Return the memory that a factor with this `fill` takes, in bytes."""
    return _prices(fill).bytes_per_entry * fill.entries


def _prices(fill: Fill) -> fitted.Library:
    return fitted.BANDED if fill.diagonals else fitted.LIBRARIES[sparse_library(fill)]


def lanczos_step(nonzeros: float, rows: int, digits: float) -> float:
    """Return the time of a Lanczos step, with its share of compression and checks."""
    per_row = fitted.LANCZOS_PER_ROW + fitted.COMPRESSION_PER_ROW_AND_DIGIT * digits
    return fitted.LANCZOS_STEP + fitted.LANCZOS_PER_NONZERO * nonzeros + per_row * rows


def lanczos_steps(condition: float, digits: float) -> float:
    """Return the number of Lanczos steps, which grows as digits·√κ for the `condition` number κ."""
    return fitted.LANCZOS_STEPS * digits * condition**0.5


def adi(nonzeros: float, rows: int, columns: int, digits: float, positive: float) -> float:
    """Return the time of a whole ADI solve with multigrid.

    Both the shifts and the steps for each grow with the digits. `positive` is the sum of A's positive
    couplings over its trace, from which multigrid suffers.
    """
    per_row = fitted.ADI_POSITIVE * min(positive, 1) * columns**0.6 + fitted.ADI_DENSE * columns**1.5
    steps = digits**2 * (cycle_step(nonzeros, rows, columns) + per_row * rows)
    slowdown = 1 + fitted.OUT_OF_CACHE * min(nonzeros / fitted.CACHED_NONZEROS, 1)
    return fitted.ADI_SHIFTS * digits + (2 * hierarchy(nonzeros) + steps) * slowdown
