"""The command line, with solvers that go wrong on all ranks but the first."""

import time
from functools import partial

from lyapbench.cli.main import main
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.solver import StandardFormSolver

N = 400  # the warm-up has another size


def after_warm_up(method, request):
    return method(request) if request.equation.size == N else SOLVERS["compress"].method(request)


def endless(request):
    request.report(0.5)
    while True:
        request.operator.apply(request.c, request.c.copy())
        request.operator.ranks.total(1.0)


def raising(request):
    if request.operator.ranks.rank > 0:
        raise OSError("this node is broken")
    endless(request)


def stuck(request):
    if request.operator.ranks.rank > 0:
        time.sleep(600)
    endless(request)


if __name__ == "__main__":
    SOLVERS.update(
        {
            method.__name__: StandardFormSolver(method.__name__, "", partial(after_warm_up, method))
            for method in (endless, raising, stuck)
        }
    )
    main()
