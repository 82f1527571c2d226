"""The most memory that this process holds during a block, above what it held before."""

import gc
import re
import threading
from pathlib import Path
from typing import Self

import psutil

from lyapbench.machine.memory import trim_heap

_SAMPLE_EVERY = 0.01  # This is in seconds.


class PeakMemory:
    """This measures the peak during a `with` block.

    Linux keeps the peak itself. Elsewhere it is sampled, which can miss a short one.
    """

    bytes = 0
    _code = 0

    def __enter__(self) -> Self:
        _give_back_freed_memory()
        self._sampler: threading.Thread | None = None
        try:
            # This resets the peak, which set-up may have raised.
            Path("/proc/self/clear_refs").write_text("5")
            self._resident, self._code = _status("VmRSS", "RssFile")
        except (OSError, KeyError):
            self._resident, self._done = psutil.Process().memory_info().rss, threading.Event()
            self._sampler = threading.Thread(target=self._sample, daemon=True)
            self._sampler.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._sampler is not None:
            self._done.set()
            self._sampler.join()
            return
        peak, code = _status("VmHWM", "RssFile")
        # Pages of library code come in on first use; they are not the solver's storage.
        self.bytes = max(0, peak - self._resident - (code - self._code))

    def bytes_since(self, earlier: "PeakMemory") -> int:
        """Return the peak of both blocks, above what the process held before the earlier one."""
        kept = (self._resident - self._code) - (earlier._resident - earlier._code)
        return max(earlier.bytes, max(kept, 0) + self.bytes)

    def _sample(self) -> None:
        process, done = psutil.Process(), False
        while not done:
            done = self._done.wait(_SAMPLE_EVERY)
            self.bytes = max(self.bytes, process.memory_info().rss - self._resident)


def _give_back_freed_memory() -> None:
    """Return freed memory to the system. Otherwise the solver would reuse, unseen, what set-up has freed."""
    gc.collect()
    trim_heap()


def _status(*names: str) -> list[int]:
    kilobytes = dict(re.findall(r"(\w+):\s+(\d+) kB", Path("/proc/self/status").read_text()))
    return [1024 * int(kilobytes[name]) for name in names]
