"""A function in a process of its own, which talks to its parent and never outlives it."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil

from lyapbench.errors import DownloadError, InputError

# A fork inherits the imports, which saves seconds a run. Other systems' libraries do not survive one.
FORKS = sys.platform == "linux"
_PR_SET_PDEATHSIG = 1
_SIGKILL = 9  # Windows has no name for it
_LOOK_EVERY = 0.5  # This is in seconds.
_PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = (str(_PACKAGE), "<", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Died:
    exit_code: int | None

    def __str__(self) -> str:
        if self.exit_code is None or self.exit_code >= 0:
            return f"its process ended with exit code {self.exit_code}"
        hint = "; the usual cause is lack of memory" if self.exit_code == -_SIGKILL else ""
        return (
            f"its process was ended by signal {-self.exit_code} ({signal.strsignal(-self.exit_code)}){hint}"
        )


class Child:
    """Runs `function(parent, *arguments)` during a `with` block, and kills it at the block's end.

    `parent` is the connection on which the function sends and receives.
    """

    def __init__(self, function: Callable[..., None], *arguments: Any) -> None:
        context: Any = multiprocessing.get_context("fork" if FORKS else "spawn")
        self._messages, self._far_end = context.Pipe()
        self._process = context.Process(target=_main, args=(self._far_end, os.getpid(), function, arguments))

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.close()

    def start(self) -> Self:
        self._process.start()
        self._far_end.close()
        return self

    def close(self) -> None:
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)  # This also ends whatever it started.
        self._process.kill()
        self._process.join()
        self._messages.close()

    def kill_descendants(self) -> None:
        """End all that the child has started, even its own `Child`ren, which have left its process group."""
        with suppress(psutil.Error):
            for process in psutil.Process(self._process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    process.kill()

    def send(self, message: Any) -> None:
        with suppress(OSError):  # If the child has died, `receive` says so.
            self._messages.send(message)

    def receive(self, timeout: float | None) -> Any:
        """Return the next message, `Died` if there will be none, or None if the timeout comes first."""
        try:
            while not self._messages.poll(_LOOK_EVERY if timeout is None else timeout):
                # A process that the child started may hold the pipe open after the child's death.
                if not self._process.is_alive() and not self._messages.poll():
                    return Died(self._process.exitcode)
                if timeout is not None:
                    return None
            return self._messages.recv()
        except (EOFError, OSError):  # On Windows, even `poll` raises once the child is dead.
            self._process.join(_LOOK_EVERY)
            return Died(self._process.exitcode)


def call_in_child(function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Return `function(*arguments)` from a child. However that fails, an InputError gives the cause."""
    with Child(_answer, function, arguments) as child:
        answer = child.receive(None)
    if isinstance(answer, Died | InputError):
        raise InputError(str(answer))
    return answer


def describe(error: BaseException) -> str:
    """Return the cause and, in place of a traceback, the last line of the user's code that led to it."""
    if isinstance(error, InputError | DownloadError):
        return str(error)
    cause = "out of memory" if isinstance(error, MemoryError) else type(error).__name__
    text = f"{cause}: {error}" if str(error) else cause
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else text


def _answer(parent: Connection, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    try:
        parent.send(function(*arguments))
    except BaseException as error:
        parent.send(InputError(describe(error)))


def _main(
    parent: Connection, parent_id: int, function: Callable[..., None], arguments: tuple[Any, ...]
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)
    _die_with(parent_id)
    gc.freeze()  # A collection would copy every page that is shared with the parent.
    os.dup2(2, 1)  # Standard output holds results alone, whatever a solver prints.
    sys.stdout = sys.stderr
    function(parent, *arguments)


def _die_with(parent: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)
    else:
        threading.Thread(target=_exit_after_parent, daemon=True).start()


def _exit_after_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
