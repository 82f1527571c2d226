"""Keeps numba's cache files between runs, so that a fault in them costs a recompilation and nothing else.

numba trusts its files: a damaged one can crash the process, and two processes that write at once can mix up
their entries. So numba only ever sees a private, temporary copy. Between runs, the files of one kernel are
kept as a single entry, which has a checksum and is replaced in one step.
"""

import hashlib
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, Popen
from tempfile import TemporaryDirectory

from lyapbench.machine.threads import default_threads

_NOTICE = "Compiling kernels for this processor. That takes a few seconds, and later runs skip it."
_listeners: list[Callable[[str], object]] = []


@contextmanager
def announcing(show: Callable[[str], object]) -> Iterator[None]:
    """Within this block, `show` gets one sentence before the first kernel is compiled."""
    _listeners.append(show)
    try:
        yield
    finally:
        with suppress(ValueError):
            _listeners.remove(show)


@contextmanager
def checked_folder(name: str, sources: bytes) -> Iterator[Path]:
    """Yield a temporary folder with the files of the entry `name`, and keep what the block changes in it.

    The folder is empty if the entry is missing or damaged, or was made from other `sources`.
    """
    stored = _read(name, sources)
    while _listeners and not stored:
        _listeners.pop()(_NOTICE)
    with TemporaryDirectory(prefix="lyapbench-", ignore_cleanup_errors=True) as temporary:
        folder = Path(temporary)
        for relative, content in stored.items():
            (folder / relative).parent.mkdir(parents=True, exist_ok=True)
            (folder / relative).write_bytes(content)
        yield folder
        paths = (path for path in folder.rglob("*") if path.is_file())
        if (files := {str(path.relative_to(folder)): path.read_bytes() for path in paths}) != stored:
            _write(name, sources, files)


def run_on_spare_core(module: str) -> None:
    """Start a module that fills the cache. It needs a process of its own, as numba compiles under a lock."""
    # In an application that embeds Python, the executable is that application.
    if default_threads() == 1 or not Path(sys.executable or "").name.lower().startswith("python"):
        return
    command = [sys.executable, "-P", "-m", module]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with suppress(OSError):
        process = Popen(command, env=environment, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
        threading.Thread(target=process.wait, daemon=True).start()


def user_cache_folder() -> Path | None:
    """Return lyapbench's folder within the user's cache folder, or None if the user has no home folder."""
    import platformdirs

    with suppress(RuntimeError, KeyError, OSError):
        folder = platformdirs.user_cache_path("lyapbench")
        return folder if folder.is_absolute() else None  # Older versions leave the "~" in place.
    return None


def _folders() -> Iterator[Path]:
    """Yield the folders in which entries may be kept, the preferred one first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "lyapbench"
        return
    yield Path(__file__).parent.parent / "kernels" / "__pycache__"
    if folder := user_cache_folder():
        yield folder / "kernels"


def _read(name: str, sources: bytes) -> dict[str, bytes]:
    for folder in _folders():
        with suppress(OSError):
            checksum, _, content = (folder / name).read_bytes().partition(b"\n")
            if checksum == _checksum(name, sources, content):
                return pickle.loads(content)
    return {}


def _write(name: str, sources: bytes, files: dict[str, bytes]) -> None:
    """Store the entry in the first folder that takes it. If none does, the next run compiles again."""
    content = pickle.dumps(files)
    for folder in _folders():
        draft = folder / f"{name}.{uuid.uuid4().hex}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(name, sources, content) + b"\n" + content)
            os.replace(draft, folder / name)
            return
        except OSError:
            with suppress(OSError):
                draft.unlink()


def _checksum(name: str, sources: bytes, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + sources + content).hexdigest().encode()
