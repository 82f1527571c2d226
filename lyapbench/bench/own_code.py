"""Finds a user's solver or problem, as `module:function?key=value` or as an entry point.

The user's code never runs in the process that keeps the books.
"""

import ast
import hashlib
import inspect
import json
import os
import pkgutil
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal

from lyapbench.bench.child import call_in_child
from lyapbench.errors import InputError

Kind = Literal["solver", "problem"]
_EXAMPLES = {"solver": "solve", "problem": "plate"}
_CONTRACTS = {"solver": "the problem, that returns Z", "problem": "N, that returns (A, B) or (A, B, E)"}


@dataclass(frozen=True)
class OwnFunction:
    target: str
    # These need not be compared, since the name of the solver or problem spells them out.
    parameters: dict[str, Any] = field(default_factory=dict, compare=False)
    fingerprint: str = ""  # This is a hash of its source, so that a suite runs edited code again.
    label: str | None = None
    form: str = "standard"

    def __call__(self, argument: Any) -> Any:
        return self.load()(argument, **self.parameters)

    def load(self) -> Callable[..., Any]:
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())  # It comes last, so that a stray file hides no installed package.
        return pkgutil.resolve_name(self.target)


def installed(kind: Kind) -> dict[str, str]:
    """Return each entry point's name and target."""
    return {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=f"lyapbench.{kind}s")}


def find_function(kind: Kind, name: str) -> OwnFunction:
    """Return the function called `name`, once a child has imported it and checked its signature."""
    stem = name.partition("?")[0]
    target = stem if ":" in stem else installed(kind)[stem]
    module, _, function = target.partition(":")
    if module.endswith(".py") or not all(part.isidentifier() for part in f"{module}.{function}".split(".")):
        raise InputError(
            f"the {kind} {name!r} is not of the form module:function. For {_EXAMPLES[kind]}() in mine.py, "
            f"write mine:{_EXAMPLES[kind]}, and run in that file's folder or put the folder on PYTHONPATH."
        )
    try:
        return call_in_child(_inspected, kind, target, _parameters(name))
    except InputError as error:
        raise InputError(f"cannot load the {kind} {name!r}: {error}") from error


def _parameters(name: str) -> dict[str, Any]:
    """Return the keyword arguments in a name such as `mine:eksm?poles=4&cyclic=true`."""
    parameters = {}
    for pair in filter(None, name.partition("?")[2].split("&")):
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key.isidentifier() and equals) or key in parameters:
            raise InputError(
                f"it has the parameter {pair!r}. Give each parameter once, as name=value, joined by &."
            )
        parameters[key] = _value(text)
    return parameters


def _value(text: str) -> Any:
    """Read `text` as a literal of JSON or of Python. Anything else stays a string."""
    for parse in json.loads, ast.literal_eval:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError):
            return parse(text)
    return text


def _inspected(kind: Kind, target: str, parameters: dict[str, Any]) -> OwnFunction:
    try:
        function = OwnFunction(target).load()
    except ModuleNotFoundError as error:
        places = "Modules are looked for on PYTHONPATH and in the current folder."
        raise InputError(
            f"{error}. {places}" + " No file of matrices has that name either." * (kind == "problem")
        ) from error
    try:
        with suppress(ValueError):  # Compiled code need not tell its signature.
            inspect.signature(function).bind(None, **parameters)
    except TypeError as error:
        raise InputError(
            f"it must be a function of one argument, {_CONTRACTS[kind]}, and take the parameters that follow "
            f"a ? in its name ({error})."
        ) from error
    # The named module may only import the function from another.
    modules = dict.fromkeys([sys.modules[target.partition(":")[0]], inspect.getmodule(function)])
    files = (Path(getattr(module, "__file__", None) or "") for module in modules)
    fingerprint = hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file()))
    label = str(getattr(function, "label", None) or "").strip() or None
    form = str(getattr(function, "form", "standard"))
    return OwnFunction(target, parameters, fingerprint.hexdigest()[:12], label, form)
