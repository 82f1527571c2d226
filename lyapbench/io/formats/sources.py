"""Bytes with a name: a file, a member of a zip archive, or the unpacked content of either."""

import bz2
import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from lyapbench.errors import InputError
from lyapbench.machine.memory import available_bytes, format_bytes, require_memory

TOO_LARGE = "If that size is wrong, the file is damaged; if it is right, use a machine with more memory."


@dataclass(frozen=True)
class Source:
    """Bytes that can be read repeatedly. Messages call them `label`, and `open` gives a fresh stream."""

    label: str
    size: int
    open: Callable[[], IO[bytes]]

    def head(self, count: int) -> bytes:
        with self.open() as stream:
            return stream.read(count)

    def read(self) -> bytes:
        require_memory(self.size, f"reading {self.label}", TOO_LARGE)
        with self.open() as stream:
            return stream.read()


def file_source(path: Path) -> Source:
    """Return the source for a regular file."""
    if not path.is_file():  # A pipe can be read only once, and may never end.
        raise InputError(f"{path} is not a regular file. Save the data to a file and give that.")
    return Source(str(path), path.stat().st_size, lambda: path.open("rb"))


def memory_source(label: str, content: bytes) -> Source:
    """Return the source for bytes that are already in memory."""
    return Source(label, len(content), lambda: io.BytesIO(content))


def zip_member(archive: Source, member: zipfile.ZipInfo) -> Source:
    """Unpack one member of a zip archive into memory."""
    label = f"{archive.label}:{member.filename}"
    if member.flag_bits & 1:
        raise InputError(f"{label} is encrypted. Unpack the archive and give the folder.")
    require_memory(member.file_size, f"unpacking {label}", TOO_LARGE)
    with archive.open() as stream, zipfile.ZipFile(stream) as opened:
        return memory_source(label, opened.read(member))


def unpacked(source: Source) -> Source:
    """Return the content of a gzip or bzip2 file, whatever its name, or any other source as it is."""
    magic = source.head(3)
    if not magic.startswith((b"\x1f\x8b", b"BZh")):
        return source
    limit = available_bytes() // 4  # Parsing needs a few copies of the content.
    content = io.BytesIO()
    with source.open() as packed, bz2.open(packed) if magic == b"BZh" else gzip.open(packed) as stream:
        while chunk := stream.read(1 << 22):
            content.write(chunk)
            if content.tell() > limit:
                raise InputError(
                    f"{source.label} unpacks to more than {format_bytes(limit)}, the limit for the memory "
                    f"that is available. {TOO_LARGE}"
                )
    return memory_source(source.label, content.getvalue())


def damaged(label: str, evidence: str) -> InputError:
    """Return the error for a damaged file. `evidence` says what shows the damage."""
    return InputError(f"{label} is truncated or damaged: {evidence}. Copy or export it again.")


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn what a format library raises on a bad file, which can be any exception, into InputError."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {label} ({error.strerror}). Check its permissions.") from error
    except MemoryError as error:
        available = format_bytes(available_bytes())
        raise InputError(
            f"{label} needs more than the {available} of memory available. {TOO_LARGE}"
        ) from error
    except Exception as error:
        raise damaged(label, str(error).rstrip(".") or type(error).__name__) from error
