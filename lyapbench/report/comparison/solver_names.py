"""What the registry says of a run's name. A plugin, or a solver of another version, is not in it."""

import math
from collections.abc import Iterable

from lyapbench import defaults
from lyapbench.bench.records import Record
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.solver import Look


def split_name(name: str) -> tuple[str, str]:
    """Split `name` into the solver and the inner solver, which may be empty.

    A user's own solver may have a path for a name.
    """
    solver, _, inner = name.rpartition("/")
    return (solver, inner) if solver and inner in defaults.INNERS else (name, "")


def shown_names(records: Iterable[Record]) -> dict[str, str]:
    """Return the name in tables and plots of each `solver`: a plugin's newest label, or else its own name.

    Where solvers would share a name, each label is followed by the parameters or the function that differ.
    """
    oldest_first = sorted(records, key=lambda record: record.created)
    labels = {record.solver: record.label or record.solver for record in oldest_first}

    def shown(solver: str, label: str) -> str:
        namesakes = [other.partition("?") for other in labels if labels[other] == label]
        functions = [function for function, _, _ in namesakes]
        if label == solver or (len(functions) == 1 and split_name(label)[0] not in SOLVERS):
            return label
        common = set.intersection(*(set(query.split("&")) for _, _, query in namesakes))
        own = solver.partition("?")[2].split("&")
        parameters = ", ".join([each for each in own if each not in common] or own)
        return f"{label} ({parameters if parameters and len(set(functions)) == 1 else solver})"

    return {solver: shown(solver, label) for solver, label in labels.items()}


def spellings(record: Record) -> list[str]:
    """Return the names by which `--solver` can choose this record."""
    inners = (inner for inner in (record.inner, record.inner_asked) if inner)
    names = record.solver, record.solver.partition("?")[0], record.label
    return [*filter(None, names), *(f"{record.solver}/{inner}" for inner in inners)]


def is_peer(name: str) -> bool:
    return name in SOLVERS and SOLVERS[name].is_peer


def follows_paper(name: str) -> bool:
    return name in SOLVERS and SOLVERS[name].follows_paper


def look_of(solver: str) -> Look | None:
    return SOLVERS[solver].look if solver in SOLVERS else None


def in_solver_order(names: Iterable[str]) -> list[str]:
    """Return each name once: the registry's solvers in their places, then the others by name."""

    def place(name: str) -> tuple[float, str, int]:
        solver, inner = split_name(name)
        look = look_of(solver)
        return look.place if look else math.inf, solver, ("", *defaults.INNERS).index(inner)

    return sorted(set(names), key=place)
