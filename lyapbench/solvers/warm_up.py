"""Keeps compilation and first-call costs out of the timings."""

import numpy as np

from lyapbench.krylov.projection import Projection
from lyapbench.krylov.rational import rational_basis
from lyapbench.operators.base import Operator
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.task import Task


def warm_up(sample: Operator) -> None:
    """Run every kernel that operators like this small one need."""
    c = np.arange(1.0, sample.rows + 1)
    for name in ("compress", "restart", "adaptive"):
        SOLVERS[name].solve(Task(operator=sample, c=c, tol=1e-6, maxmem=80, max_matvecs=200))
    # So small a problem is never compressed.
    small = Projection().extended(np.array([[2.0, 2.0], [1.0, 1.0]]))
    rational_basis(small, [small.last, small.start], np.ones(1), sample.backend == "tuned")
