"""The loop over time steps of a model in its modes."""

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.compiler import kernel

_VANISHED = 1e-280  # A state that decays further would become subnormal, which some processors crawl on.


@kernel
def relax(state: Floats, forcing: Floats, stiffnesses: Floats, weights: Floats, which: Indices) -> None:
    """Advance `state` by a step for each row of `forcing`, and replace that row by the state before it.

    A mode with the stiffness k and the forcing f changes by weight·(f − k·state). `which` has each step's row
    of `weights`.
    """
    for line in range(len(forcing)):
        row, step = forcing[line], weights[which[line]]
        for mode in range(len(state)):
            before = state[mode]
            after = before + step[mode] * (row[mode] - stiffnesses[mode] * before)
            row[mode] = before
            state[mode] = after if abs(after) > _VANISHED else 0.0
