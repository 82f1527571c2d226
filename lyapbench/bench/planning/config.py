"""Reads a suite's TOML file and checks its keys and types. docs/suites.md gives the format."""

import json
import math
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_origin

import msgspec

from lyapbench.bench.planning.settings import Settings
from lyapbench.errors import InputError, unknown_name
from lyapbench.problems.catalog import shipped_folder

_LARGEST_FILE = 2**20
_KEYS = {slot.name: slot.type for slot in msgspec.structs.fields(Settings)}


@dataclass(frozen=True)
class Entry:
    """An entry is one [[run]] table, with the file's defaults filled in."""

    settings: Settings
    places: dict[str, str]  # This says where each key stands, and under "run" where the table does.
    folder: Path

    @contextmanager
    def blaming(self, key: str = "run") -> Iterator[None]:
        """Put the place of `key` before the message of an InputError."""
        with _at(self.places.get(key, self.places["run"])):
            yield


def shipped_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("configs").glob("*.toml"))}


def read_config(config: str) -> list[Entry]:
    """Return the checked entries of a suite. `config` is the name of a shipped suite, or a path."""
    path = shipped_configs().get(config) or Path(os.path.expanduser(config))
    text = _text(path)
    try:
        defaults = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    tables = defaults.pop("run", [])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise InputError(f"{path}: start each run with the line [[run]], in double brackets.")
    default_places = _places(path, text, 0, defaults)
    defaults = _checked(defaults, default_places, [*_KEYS, "run"])
    if not tables:
        raise InputError(
            f'{path} has nothing to run. Add a line [[run]], and below it problem = "laplace4d".'
        )
    entries = []
    for number, table in enumerate(tables, 1):
        places = default_places | _places(path, text, number, table)
        entries.append(Entry(Settings(**defaults | _checked(table, places, [*_KEYS])), places, path.parent))
        if entries[-1].settings.problem is None and not entries[-1].settings.A:
            raise InputError(f'{places["run"]}: the key problem is missing. Add, say, problem = "laplace4d".')
    return entries


def _text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        error_for_name = unknown_name("suite", str(path), shipped_configs())
        raise InputError(f"{error_for_name} As a file, it cannot be read: {error.strerror}.") from error
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{path} is too large to be a suite's config, which is a short TOML file.")
    # TOML is UTF-8, but Windows adds a mark, or writes UTF-16 or a code page, which garbles only comments.
    text = content.decode(json.detect_encoding(content), errors="replace")
    # Text pasted from a web page has no-break spaces.
    return re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")


def _checked(table: dict[str, Any], places: dict[str, str], known: list[str]) -> dict[str, Any]:
    values = {}
    for key, given in table.items():
        with _at(places[key]):
            if key not in _KEYS:
                if key.lower() in ("n", "size", "sizes"):  # These are too unlike N for a search by spelling.
                    raise InputError(f"unknown key {key!r}. Did you mean 'N'?")
                raise unknown_name("key", key, known)
            values[key] = _converted(key, given)
    return values


def _converted(key: str, given: Any) -> Any:
    kind, *_, meta = get_args(_KEYS[key])
    takes_several = get_origin(kind) is tuple
    try:
        # An empty list would run nothing, so it is taken as one value, and refused.
        items = given if isinstance(given, list) and given else [given]
        return msgspec.convert([*map(_as_meant, items)] if takes_several else _as_meant(given), _KEYS[key])
    except msgspec.ValidationError as error:
        shown = json.dumps(given, default=str)
        raise InputError(f"{key} is {shown}. It must be {meta.description}.") from error


def _as_meant(value: Any) -> Any:
    """Return a value as the user meant it.

    A count may be written 1.8e5, and a name may have spaces around it.
    """
    if type(value) in (int, float):
        return math.inf if abs(value) >= 1e300 else int(value) if value % 1 == 0 else value
    return value.strip() if isinstance(value, str) else value


def _places(path: Path, text: str, number: int, table: dict[str, Any]) -> dict[str, str]:
    """Return where table `number` and its keys stand; 0 is the top of the file.

    tomllib keeps no line numbers.
    """
    lines: dict[str, int] = {}
    current = 0
    for count, line in enumerate(text.split("\n"), 1):
        if found := re.match(r"""\s*(\[*)\s*["']?([\w-]+)["']?\s*[=\].]""", line):
            current += found.groups() == ("[[", "run")
            if current == number or (number == 0 and found[1]):
                lines.setdefault(found[2], count)
    entry = f", [[run]] {number}" if number else ""
    return {
        key: f"{path}, line {lines[key]}" if key in lines else f"{path}{entry}" for key in [*table, "run"]
    }


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
