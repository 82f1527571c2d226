"""A named plot, and how it becomes bytes or a file for a paper."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from lyapbench.io.destination import atomic_writer

_SAVE_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",  # Text stays text, which is small and can be searched.
    "svg.hashsalt": "lyapbench",
    "pdf.fonttype": 42,  # Publishers refuse the default Type 3.
}
# Without a date, the same records give the same bytes.
_METADATA: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


@dataclass(frozen=True)
class Plot:
    """A plot's `label` tells it from others of its `kind`. It is drawn when its figure is first asked for."""

    problem: str
    kind: str
    label: str
    caption: str
    draw: Callable[[], Figure]

    @cached_property
    def figure(self) -> Figure:
        return self.draw()


def figure_bytes(figure: Figure, file_format: str) -> bytes:
    stream = io.BytesIO()
    with matplotlib.rc_context(_SAVE_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The font may lack a name's script.
        figure.savefig(stream, format=file_format, dpi=200, metadata=_METADATA[file_format])
    return stream.getvalue()


def save_plots(plots: Iterable[Plot], folder: Path, formats: Sequence[str]) -> list[Path]:
    """Write each plot in each format, as PROBLEM-KIND[-LABEL].FORMAT, and return the paths."""
    uses = Counter[str]()
    paths = []
    for plot in plots:
        stem = _stem(plot)
        uses[stem.lower()] += 1
        stem += f"--{count}" if (count := uses[stem.lower()]) > 1 else ""  # No stem has two dashes in a row.
        for file_format in dict.fromkeys(formats):
            paths.append(folder / f"{stem}.{file_format}")
            with atomic_writer(paths[-1]) as stream:
                stream.write(figure_bytes(plot.figure, file_format))
    return paths


def _stem(plot: Plot) -> str:
    """Return the plot's file name, in characters that every file system and LaTeX take."""
    label = re.sub(r"(?<=\d),(?=\d)", "", plot.label)
    words = f"{plot.problem[-60:]} {plot.kind} {label[:120]}"
    return re.sub(r"[^A-Za-z0-9_]+", "-", words).strip("-")
