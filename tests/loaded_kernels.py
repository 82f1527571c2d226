"""For tests of memory: with a cold cache, what numba allocates would count as the solver's."""

from functools import cache

import numpy as np

from lyapbench import solve_lyapunov
from lyapbench.operators.laplacian import Laplacian


@cache
def load_lanczos_kernels():
    load = np.random.default_rng(0).random((60**2, 2))
    for method in "compress", "restart", "adaptive":
        solve_lyapunov(Laplacian(2, 60, 1.0), load, method=method, tol=1e-4, maxmem=60, backend="tuned")
