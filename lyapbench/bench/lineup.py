"""Finds a solver by name, among the built-in ones, the peers and the plugins."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from lyapbench.bench.entrant import Entrant
from lyapbench.bench.peers import PEERS
from lyapbench.bench.plugins import find_plugin, installed_plugins
from lyapbench.errors import InputError, unknown_name
from lyapbench.krylov.zolotarev import Interval
from lyapbench.problems.equations import Equation
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.task import Outcome, Task


@dataclass(frozen=True)
class BuiltIn(Entrant):
    def vectors(self, maxmem: int) -> int:
        return SOLVERS[self.name].vectors(maxmem)

    def require_budget(self, spectrum: Interval | None, tol: float, maxmem: int) -> None:
        SOLVERS[self.name].require_budget(spectrum, tol, maxmem)

    @contextmanager
    def prepared(self, equation: Equation) -> Iterator[Callable[[Task], Outcome]]:
        yield SOLVERS[self.name].solve


def find_solver(name: str) -> Entrant:
    if name in SOLVERS:
        return BuiltIn(name)
    if name in PEERS:
        return PEERS[name]
    if ":" in name:
        return find_plugin(name, name)
    if name in (plugins := installed_plugins()):
        return find_plugin(name, plugins[name])
    error = unknown_name("solver", name, [*SOLVERS, *PEERS, *plugins])
    raise InputError(f"{error} Name your own as module:function.")
