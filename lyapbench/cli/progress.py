"""Shows the stage of a long call on standard error: in place on a terminal, and as plain lines in a pipe."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from lyapbench.cli.options import note, terminal
from lyapbench.machine.stages import STAGES

_SECONDS_BETWEEN_LINES = 2.0  # So a short call prints no line at all.


class _Display(logging.Handler):
    """Passes each stage to `show`, with the time so far, but never two within `pause` seconds.

    A stage that comes too soon is shown when the pause is over, unless a later one has replaced it.
    """

    def __init__(self, show: Callable[[str], object], pause: float) -> None:
        super().__init__()
        self._show, self._pause = show, pause
        self._started = self._shown = time.perf_counter()
        self._waiting: threading.Timer | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self.flush()
        if (wait := self._shown + self._pause - time.perf_counter()) <= 0:
            self._display(record)
        else:
            self._waiting = threading.Timer(wait, self._display, [record])
            self._waiting.start()

    def flush(self) -> None:
        """Forget the stage that waits to be shown."""
        if self._waiting:
            self._waiting.cancel()

    def _display(self, record: logging.LogRecord) -> None:
        self._shown = time.perf_counter()
        self._show(f"{self._shown - self._started:.1f} s: {record.getMessage()}")


@contextmanager
def showing_progress() -> Iterator[None]:
    """Within this block, show the stages that the library reports."""
    with ExitStack() as stack:
        if console := terminal():
            spinner = "line" if console.options.ascii_only else "dots"
            display = _Display(stack.enter_context(console.status("setting up", spinner=spinner)).update, 0.0)
        else:
            display = _Display(note, _SECONDS_BETWEEN_LINES)
        stack.callback(display.flush)
        stack.callback(STAGES.setLevel, STAGES.level)
        stack.callback(STAGES.removeHandler, display)
        STAGES.setLevel(logging.INFO)
        STAGES.addHandler(display)
        yield
