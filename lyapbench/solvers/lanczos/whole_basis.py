"""The two methods that keep every Lanczos vector. They check at the same steps as `compress`.

Both are collective.
"""

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.machine.ranks import collective
from lyapbench.solvers.lanczos.cycles import Cycles, first_cycle
from lyapbench.solvers.lanczos.process.galerkin import adi_solution, ordered, product_norm
from lyapbench.solvers.notes import BudgetNote
from lyapbench.solvers.request import Answer, Request


def reference(request: Request) -> Answer:
    """Solve by Algorithm 2, which projects the small equation onto a rational Krylov space of T_M."""
    cycles = first_cycle(request)
    while not cycles.finished():
        _grow(cycles)
    return _answer(cycles, cycles.solution(cycles.projection), cycles.k)


def lanczos(request: Request) -> Answer:
    """Solve by the Lanczos method, with the small equation solved to rounding whatever the given spectrum."""
    cycles = first_cycle(request)
    while True:
        factor, _ = collective(adi_solution)(cycles.projection, cycles.projection, EPSILON)
        if cycles.stops_at(*collective(_estimate)(cycles.projection.coupling, factor)):
            return _answer(cycles, cycles.process.norm * collective(ordered)(factor, factor)[0], None)
        _grow(cycles)


def _estimate(coupling: float, factor: Floats) -> tuple[float, float]:
    """Return the residual estimate β·‖e_lastᵀY‖, and ‖Y‖, for Y = factor·factorᵀ."""
    return coupling * float(np.linalg.norm(factor @ factor[-1])), product_norm(factor, factor)


def _grow(cycles: Cycles) -> None:
    cycles.basis.workspace.reserve(cycles.next_steps)
    cycles.advance(cycles.basis)


def _answer(cycles: Cycles, coefficients: Floats, k: int | None) -> Answer:
    cycles.notes.insert(0, BudgetNote(f"ignores maxmem: it kept all {len(cycles.basis)} Lanczos vectors"))
    return cycles.answer(cycles.basis.collapse(coefficients), k)
