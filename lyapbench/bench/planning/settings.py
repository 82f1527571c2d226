"""What the options of `run`, or one [[run]] table of a suite, ask for. docs/suites.md describes the keys."""

import math
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from lyapbench import defaults

_Count = Annotated[int, Meta(gt=0)]
_Number = Annotated[float, Meta(gt=0, lt=1e300)]
_Name = Annotated[str, Meta(pattern=r"^[^\0]+$")]
_File = Annotated[_Name | None, Meta(description='a file in quotes, such as "K.mtx" or "loads.csv:fan,pump"')]
_Inner = Annotated[str, Meta(pattern=f"^({'|'.join(defaults.INNERS)})$")]
_Backend = Annotated[str, Meta(pattern=f"^({'|'.join(defaults.BACKENDS)})$")]


def _one_of(names: tuple[str, ...]) -> str:
    return " or ".join(f'"{name}"' for name in names)


def _must_be(description: str) -> Meta:
    return Meta(description=description)


class Settings(Struct, frozen=True, kw_only=True):
    """Each combination of the tuples' values is a run. What is None or empty is left to the problem."""

    problem: Annotated[_Name | None, _must_be('a name or a path in quotes, such as "laplace4d"')] = None
    A: _File = None
    E: _File = None
    B: _File = None
    N: Annotated[
        tuple[_Count, ...], _must_be("a positive whole number or a list of them, such as [10_000, 40_000]")
    ] = ()
    source: Annotated[_Name | None, _must_be('"paper", "morwiki" or "csr"')] = None
    column: Annotated[_Count | Literal["all"], _must_be('a positive whole number, or "all"')] = 1
    mirror: Annotated[bool, _must_be("true or false")] = False
    nodes: _File = None
    count_from: Annotated[Literal[0, 1] | None, _must_be("0 or 1")] = None
    solvers: Annotated[tuple[_Name, ...], _must_be('a list of names, such as ["compress", "two-pass"]')] = (
        defaults.RUN_SOLVERS
    )
    inner: Annotated[tuple[_Inner, ...], _must_be(f"{_one_of(defaults.INNERS)}, or a list of them")] = (
        defaults.INNER,
    )
    backend: Annotated[_Backend, _must_be(_one_of(defaults.BACKENDS))] = defaults.BACKEND
    tol: Annotated[tuple[_Number, ...], _must_be("a positive number or a list of them, such as 1e-6")] = ()
    maxmem: Annotated[
        tuple[_Count, ...], _must_be("a positive whole number or a list of them, such as [90, 120]")
    ] = (defaults.MAXMEM,)
    lambda_min_factor: Annotated[
        tuple[_Number, ...], _must_be("a positive number or a list of them, such as [1, 2, 10]")
    ] = ()
    spectrum: Annotated[
        tuple[_Number, _Number] | None,
        _must_be("the smallest and the largest eigenvalue, such as [2e-5, 40]"),
    ] = None
    threads: Annotated[_Count | None, _must_be("a positive whole number, such as 2")] = None
    max_matvecs: Annotated[_Count | None, _must_be("a positive whole number, such as 10_000")] = None
    timeout: Annotated[_Number, _must_be("a positive number of seconds, such as 300")] = defaults.RUN_TIMEOUT
    repeats: Annotated[_Count | None, _must_be("a positive whole number, such as 5")] = None

    @property
    def combinations(self) -> int:
        lists = self.N, self.solvers, self.inner, self.tol, self.maxmem, self.lambda_min_factor
        return math.prod(len(set(values)) or 1 for values in lists)

    @property
    def files(self) -> dict[str, Any]:
        """Those of the options on the user's files that are given."""
        given = {name: getattr(self, name) for name in ("A", "E", "B", "nodes", "count_from")}
        given["mirror"] = self.mirror or None
        return {name: value for name, value in given.items() if value is not None}
