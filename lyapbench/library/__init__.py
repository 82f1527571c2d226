"""The public functions and their results. docs/library.md and docs/reduce.md describe them."""

from lyapbench.library.reduce import ReducedModel, reduce_model
from lyapbench.library.results import LyapunovSolution, SylvesterSolution
from lyapbench.library.solve import solve_lyapunov, solve_sylvester

__all__ = [
    "LyapunovSolution",
    "ReducedModel",
    "SylvesterSolution",
    "reduce_model",
    "solve_lyapunov",
    "solve_sylvester",
]
