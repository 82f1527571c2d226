"""The problem families of problems/*.toml: sizes, defaults, data sources and published figures."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from lyapbench.errors import InputError, unknown_name

_PACKAGE = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class DataFile:
    """One downloadable instance. `checksum` is `sha256:HEX` or `git-blob:HEX`."""

    N: int
    url: str
    checksum: str
    title: str = ""

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]


@dataclass(frozen=True)
class PublishedRow:
    """A row of the paper's tables, keyed by solver. A capped entry is a string such as `>10000`."""

    N: int
    k: int
    matvecs: dict[str, int | str]
    seconds: dict[str, float | str]
    residual: dict[str, float]
    time_ratio: float


@dataclass(frozen=True)
class RevisedRow:
    """A row of the authors' revised experiments, keyed by solver or by `solver/inner`.

    A key without an inner solver holds for all of them. Extended Krylov's steps stand under `solves`.
    """

    N: int
    tol: float
    k: int
    matvecs: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    residual: dict[str, float] = field(default_factory=dict)
    solves: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class MisjudgedRow:
    """The authors' `compress`, at the family's tol, when told a λmin that is `factor` times too large."""

    N: int
    factor: float
    k: int
    matvecs: int
    residual: float


@dataclass(frozen=True)
class Family:
    """A named problem. It is generated if it has a `generator`, and read from `sources` otherwise."""

    name: str
    title: str
    tol: float
    default_N: int
    generator: str = ""  # laplacian or heat3d
    grid_axes: int = 0
    lumped_from: str = ""  # the family whose files it takes
    load: Sequence[tuple[int, float]] = ()  # its own right-hand side: rows from 1, and their values
    restart_truncation_factor: float = 0.0
    footnote: str = ""
    sources: dict[str, tuple[DataFile, ...]] = field(default_factory=dict)
    published: tuple[PublishedRow, ...] = ()
    revised: tuple[RevisedRow, ...] = ()
    misjudged: tuple[MisjudgedRow, ...] = ()

    @property
    def is_laplacian(self) -> bool:
        return self.generator == "laplacian"

    def data_files(self, source: str) -> tuple[DataFile, ...]:
        if source not in self.sources:
            raise unknown_name("source", source, self.sources)
        return self.sources[source]

    def data_file(self, source: str, N: int) -> DataFile:
        """N = 0 stands for the first."""
        for file in self.data_files(source):
            if N in (file.N, 0):
                return file
        offers = "; ".join(
            f"source {name}: N = {', '.join(str(file.N) for file in files)}"
            for name, files in self.sources.items()
        )
        raise InputError(f"{self.name} has no size N = {N} from source {source}. It has, from {offers}.")

    def published_row(self, N: int) -> PublishedRow | None:
        return next((row for row in self.published if row.N == N), None)

    def revised_row(self, N: int) -> RevisedRow | None:
        return next((row for row in self.revised if row.N == N), None)


# The paper ran every row with this budget.
PUBLISHED_MAXMEM = 120


def shipped_folder(name: str) -> Path:
    """Return the folder `problems` or `configs`.

    It lies inside the package in a wheel, and beside it in a checkout.
    """
    installed = _PACKAGE / "shipped" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


@cache
def families() -> dict[str, Family]:
    # Generated ones first, and of those the paper's, so that lists and tables start with them.
    paths = sorted(shipped_folder("problems").glob("*.toml"), key=lambda path: path.stem)
    read = {path.stem: _family(path.stem, tomllib.loads(path.read_text("utf-8"))) for path in paths}
    return {
        name: replace(each, sources=read[each.lumped_from or name].sources)
        for name, each in sorted(read.items(), key=lambda item: item[1].generator, reverse=True)
    }


def family(name: str) -> Family:
    if name not in families():
        raise unknown_name("problem", name, families())
    return families()[name]


def _family(name: str, table: dict[str, Any]) -> Family:
    sources = {
        source: tuple(DataFile(url=entry["base_url"] + file.pop("path"), **file) for file in entry["files"])
        for source, entry in table.pop("sources", {}).items()
    }
    for key, kind in {"published": PublishedRow, "revised": RevisedRow, "misjudged": MisjudgedRow}.items():
        table[key] = tuple(kind(**row) for row in table.get(key, []))
    return Family(name=name, sources=sources, **table)
