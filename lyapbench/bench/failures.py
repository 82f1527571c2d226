"""Putting an exception into one line."""

import sysconfig
import traceback
from pathlib import Path

from lyapbench.errors import DownloadError, InputError

_PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = (str(_PACKAGE), "<", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))


def describe(error: BaseException) -> str:
    """Return the cause and, in place of a traceback, the last line of the user's code that led to it."""
    if isinstance(error, InputError | DownloadError):
        return str(error)
    cause = "out of memory" if isinstance(error, MemoryError) else type(error).__name__
    text = f"{cause}: {error}" if str(error) else cause
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else text
