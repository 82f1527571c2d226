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
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.solver import Look

_INNER_MARKERS = {"direct": "s", "cg": "v", "multigrid": "d"}
_OWN_COLOURS = ("#882255", "#117733", "#6699CC", "#AA4499", "#665522", "#CC6677")
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # These are for ports.
_OWN_MARKERS = "Xh*pd8"
_WIDTH_INCHES = 9.0
_LABEL_LENGTH = 32
_UNCONVERGED: dict[str, Any] = {"markerfacecolor": "white"}
_PLAIN: dict[str, Any] = {"linestyle": "--", "alpha": 0.5}
GUIDE: dict[str, Any] = {"color": "#444444", "linestyle": ":", "linewidth": 1.2}
_SET_UP: dict[str, Any] = {
    "marker": "|",
    "markersize": 7,
    "markevery": [1],
    "linewidth": 0.9,
    "linestyle": "-",
}
_VISIBLE_SETUP = 1.05  # A bar that ends below this multiple of the solver's vectors hides behind its marker.
CHARACTER_INCHES = 0.075  # A character of a label is at most about this wide.
LEGEND_LINE_INCHES = 0.2


class Palette:
    """A built-in solver has the same colour and marker in every plot. An inner solver changes the marker."""

    def __init__(self, names: Iterable[str], boldest: Collection[str] = ()) -> None:
        self._boldest = boldest
        solvers = dict.fromkeys(split_name(name)[0] for name in names)
        taken = {entry.look.colour for entry in SOLVERS.values() if entry.look}
        colours = [colour for colour in _OWN_COLOURS if colour not in taken] or _OWN_COLOURS
        spare = (Look(0, *pair) for pair in zip(cycle(colours), cycle(_OWN_MARKERS)))
        self._looks = {solver: look_of(solver) or next(spare) for solver in solvers}

    def style(self, run: Run, **changes: Any) -> dict[str, Any]:
        dashes = _PLAIN if run.record.backend == "plain" else {}
        return self.solver_style(run.name) | dashes | ({} if run.converged else _UNCONVERGED) | changes

    def legend(self, runs: Sequence[Run], guide: str = "", lines: bool = True) -> dict[str, Artist]:
        """Return the legend's entries for `runs`. `guide` names the dotted line, if there is one."""
        entries: dict[str, Artist] = {
            name: Line2D([], [], **self.solver_style(name), linestyle="-" if lines else "")
            for name in in_solver_order(run.name for run in runs)
        }
        grey = GUIDE["color"]
        if lines and any(run.record.backend == "plain" for run in runs):
            entries["plain back end"] = Line2D([], [], color=grey, **_PLAIN)
        if not all(run.converged for run in runs):
            entries["not converged"] = Line2D([], [], color=grey, linestyle="", marker="o", **_UNCONVERGED)
        return entries | ({guide: Line2D([], [], **GUIDE)} if guide else {})

    def solver_style(self, name: str) -> dict[str, Any]:
        solver, inner = split_name(name)
        look = self._looks[solver]
        marker = _INNER_MARKERS.get(inner, look.marker)
        style = {"color": look.colour, "marker": marker, "markersize": 10 if marker == "*" else 6}
        if name in self._boldest:
            return style | {"linewidth": 3.2, "zorder": 3}
        return style | {"linewidth": 1.2 if self._boldest else look.line_width or 1.2}

    def draw_memory(self, axes: Axes, run: Run, y: float) -> None:
        """Draw a marker at the solver's own vectors, and from it a bar to the peak with set-up."""
        if _shows_setup(run):
            axes.plot([run.solver_vectors or 0, run.vectors or 0], [y, y], **self.style(run, **_SET_UP))
        axes.plot([own_vectors(run)], [y], **self.style(run))


def own_vectors(run: Run) -> float:
    """Return where the marker of a run's memory stands. A log axis cannot show a solve that took none."""
    return (run.solver_vectors if run.has(run.solver_vectors) else run.vectors) or 0


def setup_legend(runs: Iterable[Run]) -> dict[str, Artist]:
    """Return the legend's entry for the bars of `Palette.draw_memory`, if any run has one."""
    line = Line2D([], [], color=GUIDE["color"], marker="|", markersize=7, linewidth=0.9)
    return {"with set-up (E's factor)": line} if any(map(_shows_setup, runs)) else {}


def _shows_setup(run: Run) -> bool:
    return (run.vectors or 0) > _VISIBLE_SETUP * own_vectors(run)


def literal(text: str, length: int = _LABEL_LENGTH) -> str:
    """Return a user's text as a label of about `length` characters at most.

    Unescaped, matplotlib would read $...$ as mathematics.
    """
    text = printable(text)
    if len(text) > length:
        text = f"{text[: length // 2]}…{text[-(length // 2) :]}"
    return text.replace("$", r"\$")


def new_figure(
    title: str, legend: Mapping[str, Artist], panels: int = 1, height: float = 3.6, left: float = 0.8
) -> tuple[Figure, list[Axes]]:
    """Return a figure with panels side by side, with the legend on their right.

    `height` and the margin `left` are in inches.
    """
    # Margins are worked out here, because a layout engine triples the time to draw.
    height = max(height, 0.7 + LEGEND_LINE_INCHES * len(legend))
    right = 0.75 + CHARACTER_INCHES * max(len(literal(label)) for label in legend)
    heading = textwrap.fill(literal(title, 200), 100)
    figure = Figure(figsize=(_WIDTH_INCHES, height))
    figure.suptitle(heading, fontsize=11, y=1 - 0.08 / height)
    figure.subplots_adjust(
        left=left / _WIDTH_INCHES,
        right=1 - right / _WIDTH_INCHES,
        bottom=0.55 / height,
        top=1 - (0.4 + 0.2 * heading.count("\n")) / height,
        wspace=0.48 if panels > 2 else 0.1,
    )
    add_legend(figure, legend, loc="center right")
    return figure, [add_panel(figure, 1, panels, index) for index in range(panels)]


def add_panel(figure: Figure, rows: int, columns: int, index: int) -> Axes:
    panel = figure.add_subplot(rows, columns, index + 1, axisbelow=True)
    panel.grid(color="#e4e4e4", linewidth=0.6)
    panel.spines[["top", "right"]].set_visible(False)
    return panel


def add_legend(figure: Figure, entries: Mapping[str, Artist], **placement: Any) -> None:
    # Older matplotlib hides a label that starts with an underscore.
    labels = [" " + literal(label) for label in entries]
    figure.legend(list(entries.values()), labels, frameon=False, fontsize=9, handletextpad=0.3, **placement)


def log_axis(axes: Axes, which: str, label: str = "", most_ticks: int = 6) -> None:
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
