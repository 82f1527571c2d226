"""Writing files so that a reader sees the old content or the whole new one, never a part."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from lyapbench.errors import InputError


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
