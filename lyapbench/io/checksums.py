"""Checksums, written as `sha256:HEX` or as `git-blob:HEX` (the id that `git hash-object` gives)."""

import hashlib
import os
from pathlib import Path
from typing import BinaryIO


def stream_checksum(stream: BinaryIO, kind: str = "sha256") -> str:
    """Return the checksum of a whole seekable stream. `kind` is `git-blob`, or a name that hashlib knows."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    digest = hashlib.sha1(b"blob %d\0" % size) if kind == "git-blob" else hashlib.new(kind)
    while chunk := stream.read(1 << 20):
        digest.update(chunk)
    return f"{kind}:{digest.hexdigest()}"


def file_checksum(path: Path, kind: str = "sha256") -> str:
    """Return the checksum of the file at `path`, as `stream_checksum` does for a stream."""
    with path.open("rb") as stream:
        return stream_checksum(stream, kind)


def checksum_kind(checksum: str) -> str:
    """Return the part before the colon, such as `sha256`."""
    return checksum.partition(":")[0]


def has_checksum(path: Path, checksum: str) -> bool:
    """Say whether `path` is a file, and its content has this checksum."""
    return path.is_file() and file_checksum(path, checksum_kind(checksum)) == checksum
