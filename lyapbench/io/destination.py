"""A command's output file is checked before the work starts, and then written whole or not at all."""

import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

from lyapbench.errors import InputError
from lyapbench.io.atomic import atomic_writer, ensure_writable_folder


def check_destination(
    path: Path, suffixes: Sequence[str], inputs: Iterable[Path] = (), option: str = "-o"
) -> None:
    """Raise InputError unless `path` has one of `suffixes`, can be written, and is none of `inputs`."""
    if os.path.exists(path) and not os.path.isfile(path):
        kind = "a folder" if os.path.isdir(path) else "not a regular file"
        raise InputError(f"the output {path} is {kind}. Give {option} the name of a {suffixes[0]} file.")
    if path.suffix.lower() not in suffixes:
        choices = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"cannot tell the format of the output {path}. End its name in {choices}.")
    ensure_writable_folder(_target(path).parent, option)
    remedy = f"Give {option} another name."
    try:
        path.stat()
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}). {remedy}") from error
    if any(path.samefile(file) for file in inputs):
        raise InputError(f"the output {path} is also an input, and would be overwritten. {remedy}")
    if not os.access(path, os.W_OK):
        raise InputError(f"the output {path} exists and is read-only. {remedy}")


def destination_writer(path: Path) -> AbstractContextManager[BinaryIO]:
    """Open a stream whose content replaces `path` only once it is complete."""
    return atomic_writer(_target(path))


def _target(path: Path) -> Path:
    """Return the file that a symbolic link points to, so that the link itself is kept."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path
