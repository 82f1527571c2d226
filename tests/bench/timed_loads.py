"""Prints the solvers that import a module or load a kernel on the clock. It needs a fresh process."""

import sys
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

from lyapbench.bench.measuring.sample import measure
from lyapbench.bench.measuring.warm_up import warm_up
from lyapbench.bench.planning.jobs import Job
from lyapbench.kernels import compiler
from lyapbench.problems.instances import find_instances
from lyapbench.solvers.registry import SOLVERS


@contextmanager
def watched(name, so_far):
    modules = set(sys.modules)
    with patch.object(compiler, "load", wraps=compiler.load) as kernels:
        yield
    if kernels.called or set(sys.modules) - modules:
        print(name, kernels.call_count, sorted(set(sys.modules) - modules))


if __name__ == "__main__":
    instance = find_instances("heat3d", [1000], column="all")[0].loaded(None)
    for name, inner in ("auto", "multigrid"), ("rational-krylov", "direct"), ("multishift-cg", None):
        job = Job(solver=SOLVERS[name], inner=inner, tol=1e-3, threads=1)
        warm_up(instance, job)
        assert measure(instance, job, partial(watched, name)).status == "converged"
