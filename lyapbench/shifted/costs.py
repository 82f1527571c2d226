"""What each method of solving costs, in the nanoseconds of `machine.fitted`."""

from lyapbench.machine import fitted
from lyapbench.operators.factorisation.fill import Fill
from lyapbench.operators.factorisation.libraries import sparse_library


def step(nonzeros: float, rows: int, columns: int) -> float:
    """Of conjugate gradients with the diagonal."""
    per_nonzero = fitted.STEP_PER_NONZERO + fitted.STEP_PER_NONZERO_AND_COLUMN * columns
    return fitted.STEP + nonzeros * per_nonzero + fitted.STEP_PER_ROW_AND_COLUMN * rows * columns


def cycle_step(nonzeros: float, rows: int, columns: int, cycle_nonzeros: float | None = None) -> float:
    return fitted.CYCLE + step(cycle_nonzeros or fitted.CYCLE_NONZEROS * nonzeros, 2 * rows, columns)


def new_shift() -> float:
    return fitted.NEW_SHIFT


def hierarchy(nonzeros: float) -> float:
    return fitted.HIERARCHY + fitted.HIERARCHY_PER_NONZERO * nonzeros


def analysis(fill: Fill) -> float:
    dissects = {"SuperLU": True, "CHOLMOD": fill.repays_dissection}.get(sparse_library(fill), False)
    per_nonzero = package(fill)["analysis_per_nonzero"] + dissects * fitted.DISSECTION_PER_NONZERO
    return 10 * fitted.CALL + per_nonzero * fill.nonzeros


def factorisation(fill: Fill) -> float:
    prices = package(fill)
    return 3 * fitted.CALL + prices["factorisation"] * fill.entries + prices["per_flop"] * fill.flops


def direct_solve(fill: Fill, columns: int) -> float:
    return fitted.CALL + fill.entries * (package(fill)["solve"] + package(fill)["per_column"] * columns)


def dense_work(rows: int, columns: int) -> float:
    """What the columns of one ADI step add to the compression of Z."""
    return fitted.DENSE_PER_ROW_AND_PAIR * rows * columns**2


def factor_bytes(fill: Fill) -> float:
    return package(fill)["bytes"] * fill.entries


def package(fill: Fill) -> dict[str, float]:
    return fitted.PACKAGES[sparse_library(fill)]


def lanczos_step(nonzeros: float, rows: int, digits: float, scattered: bool = False) -> float:
    """With its share of compression and checks."""
    product = nonzeros * (fitted.SCATTERED_PER_NONZERO if scattered else fitted.BANDED_PER_NONZERO)
    return (
        fitted.LANCZOS_STEP + product + rows * (fitted.LANCZOS_PER_ROW + fitted.COMPRESSION_PER_ROW * digits)
    )


def lanczos_steps(condition: float, digits: float) -> float:
    return fitted.LANCZOS_STEPS * digits * condition**0.5


def adi(nonzeros: float, rows: int, columns: int, digits: float, positive: float) -> float:
    """A whole solve with multigrid. Both the shifts and the steps for each grow with the digits.

    `positive` is the sum of A's positive couplings over its trace. Multigrid suffers from them.
    """
    cycles = fitted.ADI_CYCLES * digits**2 * cycle_step(nonzeros, rows, columns)
    cycles += fitted.ADI_POSITIVE * min(positive, 1) * digits**2 * rows * columns**0.6
    streamed = 2 * hierarchy(nonzeros) + cycles + fitted.ADI_DENSE * digits**2 * rows * columns**1.5
    slowdown = 1 + fitted.OUT_OF_CACHE * min(nonzeros / fitted.CACHED_NONZEROS, 1)
    return fitted.ADI_SHIFTS * digits + streamed * slowdown
