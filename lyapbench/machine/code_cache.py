"""Machine code on disk. It only ever saves time: a damaged entry is made again, and writing may fail."""

import hashlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, Popen

from lyapbench.machine.threads import default_threads

_NOTICE = "Compiling kernels for this processor. That takes a few seconds, and later runs skip it."
_listeners: list[Callable[[str], object]] = []


@contextmanager
def announcing(show: Callable[[str], object]) -> Iterator[None]:
    """Within this block, `show` gets one sentence before the first entry is made."""
    _listeners.append(show)
    try:
        yield
    finally:
        with suppress(ValueError):
            _listeners.remove(show)


def cached(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns. The name must tell it from everything else that could be made."""
    for folder in _folders():
        with suppress(OSError):
            checksum, _, content = (folder / name).read_bytes().partition(b"\n")
            if checksum == _checksum(name, content):
                return content
    while _listeners:
        _listeners.pop()(_NOTICE)
    content = make()
    for folder in _folders():
        with suppress(OSError):
            _replace(folder / name, _checksum(name, content) + b"\n" + content)
            break
    return content


def fill_beside(module: str) -> None:
    """Run a module that makes entries on a spare core. It takes a process, as numba compiles under a lock."""
    # In an application that embeds Python, the executable is that application.
    if default_threads() == 1 or not Path(sys.executable or "").name.lower().startswith("python"):
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with suppress(OSError):
        process = Popen(
            [sys.executable, "-P", "-m", module],
            env=environment,
            stdin=DEVNULL,
            stdout=DEVNULL,
            stderr=DEVNULL,
        )
        threading.Thread(target=process.wait, daemon=True).start()


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "lyapbench"
        return
    yield Path(__file__).parent.parent / "kernels" / "__pycache__"
    import platformdirs

    yield platformdirs.user_cache_path("lyapbench") / "kernels"


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).hexdigest().encode()


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
