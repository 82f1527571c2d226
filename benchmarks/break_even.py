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
_PAIR = "compress", "two-pass"
_HEADERS = ["operator", "added to a product (ms)", "compress (s)", "two-pass (s)", "ratio", "95% interval"]


def targets() -> str:
    (instance,) = find_instances("laplace4d", [_N])
    matvecs = {name: _solve(instance, name, 0.0) for name in _PAIR}
    first = interleaved({name: partial(_solve, instance, name, 0.0) for name in _PAIR}, _TURNS, is_warm=True)
    lead = statistics.fmean(first["compress"]) - statistics.fmean(first["two-pass"])
    break_even = lead / (matvecs["two-pass"] - matvecs["compress"])
    title = f"The break-even cost of a product on {instance.label}: {1e3 * break_even:+.2g} ms"
    rows = [_row("the tuned stencil, for the prediction", 0.0, *first.values())]
    if break_even > 0:  # Otherwise `compress` leads already, and only a cheaper product would end that.
        # The stencil runs again in the same turns, which shows whether the machine has drifted.
        operators = {"the tuned stencil, again": 0.0, "the same, with idle products": break_even}
        tasks = {
            f"{name}, {operator}": partial(_solve, instance, name, added)
            for operator, added in operators.items()
            for name in _PAIR
        }
        times = interleaved(tasks, _TURNS, is_warm=True)
        for operator, added in operators.items():
            rows.append(_row(operator, added, *(times[f"{name}, {operator}"] for name in _PAIR)))
    return table(title, _HEADERS, rows)


def _solve(instance: Instance, solver: str, added: float) -> int:
    """Solve with products that take `added` seconds longer, and return their number."""
    A, E, B = instance.given()
    equation = Equation(A, B, E, backend="tuned", threads=THREADS)
    _make_dearer(equation.standard_form().operator, added)
    SOLVERS[solver].solve(Request(equation=equation, spectrum=instance.spectrum, tol=_TOL))
    return equation.matvecs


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


def _row(name: str, added: float, compress: list[float], two_pass: list[float]) -> list[str]:
    ratio = paired_ratio(compress, two_pass)
    interval = f"{ratio.value / ratio.margin:.2f} to {ratio.value * ratio.margin:.2f}"
    return [name, f"{1e3 * added:.2g}", spread(compress), spread(two_pass), f"{ratio.value:.2f}", interval]
