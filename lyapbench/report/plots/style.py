"""The look that all plots share."""

import math
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from lyapbench.io.inert import printable
from lyapbench.report.comparison.cells import tolerance
from lyapbench.report.comparison.runs import Run, in_solver_order, look_of, split_name
from lyapbench.solvers.solver import Look

_INNER_MARKERS = {"direct": "s", "cg": "v", "multigrid": "d"}
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # These are for ports.
# These are for plugins. They are more vivid than any built-in solver's, and no pair of the two recurs soon.
_OWN_COLOURS = ("#E600E6", "#5CC800", "#7A33FF", "#00D0D0", "#004D1A", "#FF8C8C", "#D9C900")
_OWN_MARKERS = "Xh*pd8"
_LABEL_LENGTH = 32
_UNCONVERGED: dict[str, Any] = {"markerfacecolor": "white"}
GUIDE: dict[str, Any] = {"color": "#444444", "linestyle": ":", "linewidth": 1.2}
# A figure is as wide as a phone, or as a column of a paper. These are in inches.
_WIDTH, _PANEL, _BETWEEN_PANELS, _LINE = 4.2, 1.9, 0.55, 0.19
_LINE_LENGTH = 46  # This many characters fit across a figure.


class Palette:
    """A solver has the same colour and marker in every plot. An inner solver changes the marker."""

    def __init__(self, names: Iterable[str], boldest: Collection[str] = ()) -> None:
        self._boldest = boldest
        solvers = dict.fromkeys(split_name(name)[0] for name in in_solver_order(names))
        spare = (Look(0, *pair) for pair in zip(cycle(_OWN_COLOURS), cycle(_OWN_MARKERS)))
        self._looks = {solver: look_of(solver) or next(spare) for solver in solvers}

    def style(self, run: Run, **changes: Any) -> dict[str, Any]:
        return self.solver_style(run.name) | ({} if run.converged else _UNCONVERGED) | changes

    def legend(self, runs: Sequence[Run], guide: str = "") -> dict[str, Artist]:
        """Return the legend's entries for `runs`. `guide` names the dotted line, if there is one."""
        styles = {name: self.solver_style(name) for name in in_solver_order(run.name for run in runs)}
        if not all(run.converged for run in runs):
            styles["not converged"] = GUIDE | {"linestyle": "", "marker": "o", **_UNCONVERGED}
        styles |= {guide: GUIDE} if guide else {}
        return {label: Line2D([], [], **style) for label, style in styles.items()}

    def solver_style(self, name: str) -> dict[str, Any]:
        solver, inner = split_name(name)
        look = self._looks[solver]
        marker = _INNER_MARKERS.get(inner, look.marker)
        style = {"color": look.colour, "marker": marker, "markersize": 10 if marker == "*" else 6}
        if name in self._boldest:
            return style | {"linewidth": 3.2, "zorder": 3}
        return style | {"linewidth": 1.2 if self._boldest else look.line_width or 1.2}


def literal(text: str, length: int = _LABEL_LENGTH) -> str:
    """Return a user's text as a label of about `length` characters at most.

    Unescaped, matplotlib would read $...$ as mathematics.
    """
    text = printable(text)
    if len(text) > length:
        text = f"{text[: length // 2]}…{text[-(length // 2) :]}"
    return text.replace("$", r"\$")


def new_figure(title: str, legend: Mapping[str, Artist], panels: int = 1) -> tuple[Figure, list[Axes]]:
    """Return a figure with its panels one above the other, and the legend below them."""
    heading = textwrap.fill(literal(title, 200), _LINE_LENGTH)
    # Older matplotlib hides a label that starts with an underscore.
    labels = [" " + literal(label, _LINE_LENGTH) for label in legend]
    columns = 2 if 2 * max(map(len, labels)) <= _LINE_LENGTH + 4 else 1
    # Margins are worked out here, because a layout engine triples the time to draw.
    above, below = _LINE * (heading.count("\n") + 2), _LINE * (math.ceil(len(labels) / columns) + 0.5)
    height = above + panels * (_PANEL + _BETWEEN_PANELS) + below
    figure = Figure(figsize=(_WIDTH, height))
    figure.suptitle(heading, fontsize=10, y=1 - 0.08 / height)
    bottom, top = (below + _BETWEEN_PANELS) / height, 1 - above / height
    figure.subplots_adjust(0.2, bottom, 0.94, top, hspace=_BETWEEN_PANELS / _PANEL)
    looks = {"frameon": False, "fontsize": 9, "handletextpad": 0.2, "handlelength": 1.6, "columnspacing": 0.8}
    figure.legend(list(legend.values()), labels, loc="lower center", ncols=columns, **looks)
    return figure, [add_panel(figure, panels, 1, index) for index in range(panels)]


def add_panel(figure: Figure, rows: int, columns: int, index: int) -> Axes:
    panel = figure.add_subplot(rows, columns, index + 1, axisbelow=True)
    panel.grid(color="#e4e4e4", linewidth=0.6)
    panel.spines[["top", "right"]].set_visible(False)
    return panel


def log_axis(axes: Axes, which: str, label: str, most_ticks: int = 5) -> None:
    """Make x or y logarithmic, with ticks 20, 50, 100 rather than powers, also within one decade."""
    axis: Axis = getattr(axes, f"{which}axis")
    axis.set_label_text(label)
    if axis.get_data_interval()[1] <= 0:  # A peer alone leaves the matvec panel empty.
        return
    axes.set(**{f"{which}scale": "log"})
    axis.set_minor_locator(NullLocator())
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low)
    if decades < 0.9:
        axis.set_major_locator(MaxNLocator(most_ticks - 1, steps=(1, 2, 5, 10)))
    else:
        steps = next((steps for steps in ((1, 2, 5), (1, 3)) if len(steps) * decades <= most_ticks), (1,))
        axis.set_major_locator(LogLocator(subs=steps, numticks=most_ticks + 2))
    powers = low < 1e-4 or high > 1e8
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_text(value, powers)))


def _tick_text(value: float, powers: bool) -> str:
    return tolerance(float(f"{value:.6g}")) if powers else f"{value:,.10g}"
