"""The public functions that solve, and their results. docs/library.md describes them."""

from lyapbench.library.results import LyapunovSolution, SylvesterSolution
from lyapbench.library.solve import solve_lyapunov, solve_sylvester

__all__ = [
    "LyapunovSolution",
    "SylvesterSolution",
    "solve_lyapunov",
    "solve_sylvester",
]
