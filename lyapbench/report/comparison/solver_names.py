"""What the registry says of a run's name. A plugin, or a solver of another version, is not in it."""

import math
from collections.abc import Iterable

from lyapbench import defaults
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.solver import Look


def split_name(name: str) -> tuple[str, str]:
    """The solver and the inner solver, which may be empty. A user's own solver may have a path for a name."""
    solver, _, inner = name.rpartition("/")
    return (solver, inner) if solver and inner in defaults.INNERS else (name, "")


def is_peer(name: str) -> bool:
    return name in SOLVERS and SOLVERS[name].is_peer


def follows_paper(name: str) -> bool:
    return name in SOLVERS and SOLVERS[name].follows_paper


def look_of(solver: str) -> Look | None:
    return SOLVERS[solver].look if solver in SOLVERS else None


def in_solver_order(names: Iterable[str]) -> list[str]:
    """Each name once: the registry's solvers in their places, then the others by name."""

    def place(name: str) -> tuple[float, str, int]:
        solver, inner = split_name(name)
        look = look_of(solver)
        return look.place if look else math.inf, solver, ("", *defaults.INNERS).index(inner)

    return sorted(set(names), key=place)
