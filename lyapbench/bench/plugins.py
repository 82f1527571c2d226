"""A researcher's own solver, as `module:function` or an entry point. docs/own-solver.md is the contract."""

import ast
import hashlib
import inspect
import json
import os
import pkgutil
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import entry_points
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lyapbench.arrays import Floats
from lyapbench.bench.child import Child, Died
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
    fingerprint: str  # This is a hash of its module's source, so that a suite runs edited code again.
    form: str
    label: str | None
    parameters: dict[str, Any] = field(compare=False)  # They are part of `name`, which is compared.

    under_mpi = False

    def versions(self) -> dict[str, str]:
        return {self.name: self.fingerprint}

    def vectors(self, maxmem: int) -> int:
        return SPARE_VECTORS

    def load(self) -> None:
        _resolve(self.target)

    def stand_in(self) -> "Plugin":
        """Return a trivial plugin to warm up with, so that the user's code sees only the user's equation."""
        return replace(self, target=f"{__name__}:{_one_product.__name__}", parameters={})

    def set_up(self, equation: Equation) -> None:
        if self.form == "standard":
            equation.standard_form()

    def _solve(self, request: Request) -> Answer:
        problems: list[Problem] = []  # The standard form has a problem for each column of B.

        def call(part: Request) -> Answer:
            problems.append(_FORMS[self.form](part))
            return self._call(part, problems[-1])

        answer = solve_standard_form(request, call) if self.form == "standard" else call(request)
        counts = [problem.solves for problem in problems if problem.solves is not None]
        return replace(answer, solves=sum(counts) if counts else None)

    def _call(self, request: Request, problem: Problem) -> Answer:
        with threadpool_limits(request.equation.threads):
            Z, N = _resolve(self.target)(problem, **self.parameters), request.equation.size
        if not (isinstance(Z, np.ndarray) and Z.dtype.kind in "fiu" and Z.ndim in (1, 2) and len(Z) == N):
            found = f"a {Z.dtype} array of shape {Z.shape}" if isinstance(Z, np.ndarray) else type(Z).__name__
            raise TypeError(f"the solver returned {found}; it must return a real array Z of shape ({N}, r)")
        return Answer(np.atleast_2d(np.require(Z, float, "W").T), capped=request.matvecs_left <= 0)


def _one_product(problem: Problem) -> Floats:
    return problem.A @ np.ones(problem.A.shape[0])


def find_solver(name: str) -> Solver:
    """Return the solver called `name`, which is built in, an entry point, or `module:function`."""
    if name in SOLVERS:
        return SOLVERS[name]
    stem = name.partition("?")[0]
    if stem in SOLVERS:
        raise InputError(f"{stem} is built in and takes no parameters. Leave out the ? and what follows it.")
    if ":" in stem:
        return find_plugin(name, stem)
    if stem in (plugins := installed_plugins()):
        return find_plugin(name, plugins[stem])
    error = unknown_name("solver", stem, [*SOLVERS, *plugins])
    raise InputError(f"{error} Name your own as module:function.")


def installed_plugins() -> dict[str, str]:
    """Return each entry point's name and target."""
    return {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=ENTRY_POINT_GROUP)}


def find_plugin(name: str, target: str) -> Plugin:
    """Check the target in a child, so that the user's code never runs in the process that keeps the books."""
    module, _, function = target.partition(":")
    if module.endswith(".py") or not all(part.isidentifier() for part in f"{module}.{function}".split(".")):
        raise InputError(
            f"the solver {name!r} is not of the form module:function. For solve() in mine.py, write "
            "mine:solve, and run in that file's folder or put the folder on PYTHONPATH."
        )
    parameters = _parameters(name)
    with Child(_inspect, target, parameters) as child:
        answer = child.receive(None)
    if isinstance(answer, Died):
        answer = InputError(f"{answer}.")
    if isinstance(answer, InputError):
        raise InputError(f"cannot load the solver {name!r}: {answer}")
    fingerprint, form, label = answer
    return Plugin(name, f"plugin {target}", target, fingerprint, form, label, parameters)


def _parameters(name: str) -> dict[str, Any]:
    """Return the keyword arguments in a name such as `mine:eksm?poles=4&cyclic=true`."""
    parameters = {}
    for pair in filter(None, name.partition("?")[2].split("&")):
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key.isidentifier() and equals) or key in parameters:
            raise InputError(
                f"the solver {name!r} has the parameter {pair!r}. Give each parameter once, as name=value, "
                "as in 'mine:solve?poles=4&cyclic=true'."
            )
        parameters[key] = _value(text)
    return parameters


def _value(text: str) -> Any:
    """Read `text` as a literal of JSON or of Python. Anything else stays a string."""
    for parse in json.loads, ast.literal_eval:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError):
            return parse(text)
    return text


def _inspect(parent: Connection, target: str, parameters: dict[str, Any]) -> None:
    try:
        function = _resolve(target)
    except ModuleNotFoundError as error:
        parent.send(InputError(f"{error}. Modules are looked for on PYTHONPATH and in the current folder."))
    except (Exception, SystemExit) as error:
        parent.send(InputError(describe(error)))
    else:
        form = str(getattr(function, "form", "standard"))
        label = str(getattr(function, "label", None) or "").strip() or None
        facts = _fingerprint(target.partition(":")[0]), form, label
        parent.send(_wrong_signature(function, parameters) or _wrong_form(form) or facts)


def _resolve(target: str) -> Callable[..., Any]:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # It comes last, so that a stray file there hides no installed package.
    return pkgutil.resolve_name(target)


def _wrong_signature(function: Any, parameters: dict[str, Any]) -> InputError | None:
    try:
        inspect.signature(function).bind(None, **parameters)
    except TypeError as error:
        return InputError(
            "it must be a function of one argument, the problem, that returns Z, and take the parameters "
            f"that follow a ? in its name ({error})."
        )
    except ValueError:  # Compiled code need not tell its signature.
        pass
    return None


def _wrong_form(form: str) -> InputError | None:
    return None if form in _FORMS else unknown_name("form", form, _FORMS)


def _fingerprint(module: str) -> str:
    file = getattr(sys.modules[module], "__file__", None)
    source = Path(file).read_bytes() if file and os.path.isfile(file) else b""
    return hashlib.sha256(source).hexdigest()[:12]
