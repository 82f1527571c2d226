"""An output file is checked before the work starts, and then written whole or not at all."""

import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import BinaryIO

from lyapbench.errors import InputError


def check_destination(
    path: Path, suffixes: Sequence[str], inputs: Iterable[Path] = (), option: str = "-o"
) -> None:
    """Raise InputError unless `path` has one of `suffixes`, can be written, and is none of `inputs`."""
    if os.path.exists(path) and not os.path.isfile(path):
        kind = "a folder" if os.path.isdir(path) else "not a regular file"
        raise InputError(f"the output {path} is {kind}. Give {option} the name of a {suffixes[0]} file.")
    if path.suffix.lower() not in suffixes:
        choices = " or ".join(filter(None, [", ".join(suffixes[:-1]), suffixes[-1]]))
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


@contextmanager
def atomic_writer(path: Path) -> Iterator[BinaryIO]:
    """Yield a stream whose content takes the name `path` only if the block ends without an exception."""
    partial = _unused_name(path.parent)
    try:
        with partial.open("x+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:  # A failed write names no file, or only the temporary one.
        if error.filename not in (None, str(partial)):
            raise
        raise OSError(error.errno, f"cannot write {path} ({error.strerror or error})") from error
    finally:
        partial.unlink(missing_ok=True)


def ensure_writable_folder(folder: Path, option: str) -> None:
    """Create `folder` and prove that it takes a file. `option` names the flag that chooses another."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # On Windows, tempfile takes a refusal for a name that is in use, and tries billions of others.
        probe = _unused_name(folder)
        probe.open("xb").close()
        probe.unlink()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"cannot write to the folder {folder} ({reason}). Give {option} a place that you can write to."
        ) from error


def _unused_name(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.part"
