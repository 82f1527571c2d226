"""A researcher's own solver, as `module:function` or an entry point. docs/own-solver.md is the contract."""

import hashlib
import inspect
import os
import pkgutil
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lyapbench.arrays import Floats
from lyapbench.bench.child import Child, Died, Send
from lyapbench.bench.failures import describe
from lyapbench.bench.plugin_problems import PencilProblem, Problem, StandardProblem
from lyapbench.equation.equation import Equation
from lyapbench.errors import InputError, unknown_name
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.solver import SPARE_VECTORS, Solver
from lyapbench.solvers.standard_form import solve_standard_form

ENTRY_POINT_GROUP = "lyapbench.solvers"
_FORMS: dict[str, type[Problem]] = {"standard": StandardProblem, "pencil": PencilProblem}


@dataclass(frozen=True)
class Plugin(Solver):
    target: str
    fingerprint: str  # of its module's source, so that a suite runs edited code again
    form: str

    under_mpi = False

    def versions(self) -> dict[str, str]:
        return {self.name: self.fingerprint}

    def vectors(self, maxmem: int) -> int:
        return SPARE_VECTORS

    def load(self) -> None:
        _resolve(self.target)

    def stand_in(self) -> "Plugin":
        """For warming up: the user's function is called on the user's equation alone."""
        return replace(self, target=f"{__name__}:{_one_product.__name__}")

    def set_up(self, equation: Equation) -> None:
        if self.form == "standard":
            equation.standard_form()

    def _solve(self, request: Request) -> Answer:
        return solve_standard_form(request, self._call) if self.form == "standard" else self._call(request)

    def _call(self, request: Request) -> Answer:
        with threadpool_limits(request.equation.threads):
            Z, N = _resolve(self.target)(_FORMS[self.form](request)), request.equation.size
        if not (isinstance(Z, np.ndarray) and Z.dtype.kind in "fiu" and Z.ndim in (1, 2) and len(Z) == N):
            found = f"a {Z.dtype} array of shape {Z.shape}" if isinstance(Z, np.ndarray) else type(Z).__name__
            raise TypeError(f"the solver returned {found}; it must return a real array Z of shape ({N}, r)")
        return Answer(np.atleast_2d(np.require(Z, float, "W").T), capped=request.matvecs_left <= 0)


def _one_product(problem: Problem) -> Floats:
    return problem.A @ np.ones(problem.A.shape[0])


def find_solver(name: str) -> Solver:
    """Among the registry's solvers and the plugins."""
    if name in SOLVERS:
        return SOLVERS[name]
    if ":" in name:
        return find_plugin(name, name)
    if name in (plugins := installed_plugins()):
        return find_plugin(name, plugins[name])
    error = unknown_name("solver", name, [*SOLVERS, *plugins])
    raise InputError(f"{error} Name your own as module:function.")


def installed_plugins() -> dict[str, str]:
    """Each entry point's name and target."""
    return {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=ENTRY_POINT_GROUP)}


def find_plugin(name: str, target: str) -> Plugin:
    """Check the target in a child, so that the user's code never runs in the process that keeps the books."""
    module, _, function = target.partition(":")
    if module.endswith(".py") or not all(part.isidentifier() for part in f"{module}.{function}".split(".")):
        raise InputError(
            f"the solver {name!r} is not of the form module:function. For solve() in mine.py, write "
            "mine:solve, and run in that file's folder or put the folder on PYTHONPATH."
        )
    with Child(_inspect, target) as child:
        answer = child.receive(None)
    if isinstance(answer, Died):
        answer = InputError(f"{answer}.")
    if isinstance(answer, InputError):
        raise InputError(f"cannot load the solver {name!r}: {answer}")
    return Plugin(name, f"plugin {target}", target, *answer)


def _inspect(send: Send, target: str) -> None:
    try:
        function = _resolve(target)
    except ModuleNotFoundError as error:
        send(InputError(f"{error}. Modules are looked for on PYTHONPATH and in the current folder."))
    except (Exception, SystemExit) as error:
        send(InputError(describe(error)))
    else:
        form = str(getattr(function, "form", "standard"))
        send(
            _wrong_signature(function) or _wrong_form(form) or (_fingerprint(target.partition(":")[0]), form)
        )


def _resolve(target: str) -> Callable[[Problem], Any]:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # last, so that a stray file there hides no installed package
    return pkgutil.resolve_name(target)


def _wrong_signature(function: Any) -> InputError | None:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return InputError("it must be a function of one argument, the problem, that returns Z.")
    except ValueError:  # compiled code need not tell its signature
        pass
    return None


def _wrong_form(form: str) -> InputError | None:
    return None if form in _FORMS else unknown_name("form", form, _FORMS)


def _fingerprint(module: str) -> str:
    file = getattr(sys.modules[module], "__file__", None)
    source = Path(file).read_bytes() if file and os.path.isfile(file) else b""
    return hashlib.sha256(source).hexdigest()[:12]
