"""The look that all plots share, and how a figure becomes bytes."""

import io
import textwrap
import warnings
from collections.abc import Iterable
from itertools import cycle
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from lyapbench.report.cases import BUILT_IN_SOLVERS
from lyapbench.report.layout import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart; the markers serve black and white print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#777777", "#E69F00", "#000000")
_MARKERS = "os^Dv<P>"
_OWN_COLOURS = ("#882255", "#332288", "#999933", "#44AA99", "#8C510A")
_OWN_MARKERS = "Xh*pd8"
_LINE_WIDTHS = {"compress": 2.8}  # two-pass has the same estimates, and would cover it
_WIDTH_INCHES = 9.0
_LABEL_LENGTH = 28

_SAVE_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",  # text stays text: small, searchable
    "svg.hashsalt": "lyapbench",
    "pdf.fonttype": 42,  # publishers refuse the default Type 3
}
# Without a date, the same records give the same bytes.
_METADATA: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


def solver_styles(solvers: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A built-in solver has the same colour and marker in every plot."""
    looks = dict(zip(BUILT_IN_SOLVERS, zip(_COLOURS, _MARKERS, strict=True), strict=True))
    own = [solver for solver in solvers if solver not in looks]
    looks.update(zip(own, zip(cycle(_OWN_COLOURS), cycle(_OWN_MARKERS)), strict=False))
    return {
        solver: {
            "color": colour,
            "marker": marker,
            "markersize": 5,
            "linewidth": _LINE_WIDTHS.get(solver, 1.2),
        }
        for solver, (colour, marker) in looks.items()
    }


def literal(text: str, length: int = _LABEL_LENGTH) -> str:
    """Users' text for a label: matplotlib would read $...$ as mathematics."""
    text = printable(text)
    if len(text) > length:
        text = f"{text[: length // 2]}…{text[-(length // 2) :]}"
    return text.replace("$", r"\$")


def new_figure(
    title: str, panels: int, height: float = 3.6, share_y: bool = False
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(_WIDTH_INCHES, height), layout="constrained")
    figure.suptitle(textwrap.fill(literal(title, 200), 100), fontsize=11)
    axes = list(figure.subplots(1, panels, squeeze=False, sharey=share_y)[0])
    for panel in axes:
        panel.grid(color="#e4e4e4", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_legend(figure: Figure, entries: dict[str, Artist]) -> None:
    # Older matplotlib hides a label that starts with an underscore.
    labels = [" " + literal(label) for label in entries]
    figure.legend(list(entries.values()), labels, loc="outside right center", frameon=False, fontsize=9)


def plain_log_ticks(axis: Axis) -> None:
    """Label a log axis 20, 50, 100 rather than in powers, also where it spans less than a decade."""
    low, high = sorted(axis.get_view_interval())
    if high > 4 * low:
        steps = (1,) if high > 300 * low else (1, 3) if high > 30 * low else (1, 2, 5)
        axis.set_major_locator(LogLocator(subs=steps))
    else:
        axis.set_major_locator(MaxNLocator(5, steps=(1, 2, 5, 10)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_locator(NullLocator())


def figure_bytes(figure: Figure, file_format: str) -> bytes:
    stream = io.BytesIO()
    with matplotlib.rc_context(_SAVE_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(stream, format=file_format, dpi=200, metadata=_METADATA[file_format])
    return stream.getvalue()
