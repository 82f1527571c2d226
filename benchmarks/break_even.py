"""How much dearer a product with laplace4d must be for `compress` to draw level with `two-pass`.

The figure is predicted from the two solvers' times, and then confirmed with an operator that does that much
more work in each step.
"""

import statistics
import time
from functools import partial
from typing import Any

import numpy as np
from timing import THREADS, interleaved, spread, table

from lyapbench.bench.time_ratio import paired_ratio
from lyapbench.equation.equation import Equation
from lyapbench.operators.base import Operator
from lyapbench.problems.instances import Instance, find_instances
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request

_N, _TOL, _TURNS = 360_000, 1e-6, 15
_HEADERS = ["operator", "added to a product (ms)", "compress (s)", "two-pass (s)", "ratio", "95% interval"]


def targets() -> str:
    (instance,) = find_instances("laplace4d", [_N])
    times, matvecs = _race(instance, 0.0)
    lead = statistics.median(np.subtract(times["compress"], times["two-pass"]))
    break_even = lead / (matvecs["two-pass"] - matvecs["compress"])
    rows = [_row("the tuned stencil", 0.0, times)]
    if break_even > 0:  # Otherwise `compress` leads already, and only a cheaper product would end that.
        rows.append(_row("the same, with idle products", break_even, _race(instance, break_even)[0]))
    title = f"The break-even cost of a product on {instance.label}: {1e3 * break_even:+.2g} ms"
    return table(title, _HEADERS, rows)


def _race(instance: Instance, added: float) -> tuple[dict[str, list[float]], dict[str, int]]:
    """Return each solver's seconds and matvecs, if a product takes `added` seconds longer."""
    matvecs = {}

    def solve(name: str) -> None:
        A, E, B = instance.given()
        equation = Equation(A, B, E, backend="tuned", threads=THREADS)
        _make_dearer(equation.standard_form().operator, added)
        SOLVERS[name].solve(Request(equation=equation, spectrum=instance.spectrum, tol=_TOL))
        matvecs[name] = equation.matvecs

    return interleaved({name: partial(solve, name) for name in ("compress", "two-pass")}, _TURNS), matvecs


def _make_dearer(operator: Operator, added: float) -> None:
    """Follow the operator's Lanczos steps with idle products, for `added` seconds each."""
    steps, (x, image) = operator.steps, np.ones((2, operator.rows))

    def dearer_steps(*arguments: Any) -> Any:
        before, result = operator.matvecs, steps(*arguments)
        end = time.perf_counter() + added * (operator.matvecs - before)
        while time.perf_counter() < end:
            operator.product(x, image)
        return result

    operator.steps = dearer_steps  # type: ignore[method-assign]


def _row(name: str, added: float, times: dict[str, list[float]]) -> list[str]:
    ratio = paired_ratio(times["compress"], times["two-pass"])
    interval = f"{ratio.value / ratio.margin:.2f} to {ratio.value * ratio.margin:.2f}"
    return [name, f"{1e3 * added:.2g}", *map(spread, times.values()), f"{ratio.value:.2f}", interval]
