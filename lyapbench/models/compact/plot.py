"""A compact model's thermal impedances, its cross terms, and its checked error beside the promise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lyapbench.arrays import Floats
from lyapbench.models.compact.model import CompactModel
from lyapbench.models.reduce.plot import COLOURS
from lyapbench.models.small import step_weights
from lyapbench.report.plots.style import GUIDE, add_panel, literal

_TIMES = 200
_STYLES = "--", "-"  # These are for the weakest and the strongest cooling. A single cooling takes the last.
_OTHERS = "#c4c4c4"


def compact_figure(model: CompactModel, name: str) -> Figure:
    """Draw the step responses. A model with films is drawn at its weakest and at its strongest cooling."""
    figure = Figure(figsize=(10, 7.5))
    figure.subplots_adjust(left=0.08, right=0.97, bottom=0.07, top=0.9, wspace=0.22, hspace=0.36)
    figure.suptitle(f"{literal(name, 60)} as a compact model of order {model.order}", fontsize=11)
    own, cross, error = (add_panel(figure, *place) for place in ((2, 1, 0), (2, 2, 2), (2, 2, 3)))
    checked_times = model._check[0]
    first = model.times[0] or checked_times[0]
    last = model.times[1] if model.times[1] < np.inf else checked_times[-1]
    times = np.geomspace(first, last if last > first else 10 * first, _TIMES)

    inputs, names = len(model.inputs), [literal(port, 18) for port in model._port_names]
    coolings, impedances, couplings = model._extremes, [], []
    pairs: list[tuple[int, int]] = []
    for cooled in coolings.values():
        loads, weights = cooled._loads, step_weights(*cooled._modes[:2], times)
        z = weights @ loads**2
        pairs = pairs or _strongest_pairs(loads.T * weights[-1] @ loads[:, :inputs])
        rows, columns = np.array(pairs, dtype=int).reshape(-1, 2).T
        terms = np.abs(weights @ (loads[:, rows] * loads[:, columns]))
        impedances.append(z[:, :inputs])
        # A cross term below the promised error may be all error, so it is not drawn.
        couplings.append(np.where(terms > model.tol * np.sqrt(z[:, rows] * z[:, columns]), terms, np.nan))
    _draw_curves(own, times, impedances, names[:inputs], list(coolings) if model.films else [])
    own.set(title="Thermal impedance of each input", ylabel="Zth")
    _draw_curves(cross, times, couplings, [f"{names[j]} → {names[i]}" for i, j in pairs], [])
    shown = "Cross terms" if len(names) <= len(COLOURS) else "Strongest cross terms"
    cross.set(title=f"{shown}, where above the error", ylabel="|Zth|")

    errors = np.interp(np.log(times), np.log(checked_times), model._check[1])
    error.loglog(times, errors, color=COLOURS[1], label="checked error")
    error.axhline(model.tol, label="promise (tol)", **GUIDE)
    error.set_ylim(min(errors.min(), model.tol / 10) / 2, 4 * max(errors.max(), model.tol))
    error.set(title="Worst error of any port and cooling", xlabel="time", ylabel="error / √(zᵢzⱼ)")
    error.legend(frameon=False, fontsize=9, loc="upper left", ncols=2)
    for axes in own, cross, error:
        axes.set_xlim(times[0], times[-1])
    return figure


def _strongest_pairs(responses: Floats) -> list[tuple[int, int]]:
    """Pairs of a port and another input, each once. With many ports, each has only its strongest input."""
    sizes = np.abs(responses) - np.diag(np.full(len(responses), np.inf))[:, : responses.shape[1]]
    every = np.ndindex(sizes.shape) if len(sizes) <= len(COLOURS) else enumerate(sizes.argmax(axis=1))
    return sorted({(int(max(i, j)), int(min(i, j))) for i, j in every if i != j})


def _draw_curves(
    axes: Axes, times: Floats, curves: Sequence[Floats], names: Sequence[str], coolings: Sequence[str]
) -> None:
    """Draw each column of each cooling's curves. Only the largest have colours and names."""
    peaks = np.nan_to_num(curves).max(axis=(0, 1))
    axes.set(xscale="log", xlabel="time")
    if not peaks.any():
        axes.text(0.5, 0.5, "none", transform=axes.transAxes, ha="center")
        axes.set_yticks([])
        return
    drawn = np.argsort(-peaks, kind="stable")[: np.count_nonzero(peaks)]
    colours = dict(zip(sorted(drawn[: len(COLOURS)]), COLOURS, strict=False))
    for values, style in zip(curves, _STYLES[-len(curves) :], strict=True):
        for column in drawn[::-1]:
            colour, width = (colours[column], 1.4) if column in colours else (_OTHERS, 0.7)
            axes.loglog(times, values[:, column], style, color=colour, linewidth=width)
    entries: list[tuple[str, str, Any]] = [(names[column], colour, "-") for column, colour in colours.items()]
    entries += [(f"{len(drawn) - len(colours)} more", _OTHERS, "-")] * (len(drawn) > len(colours))
    entries += [(label, GUIDE["color"], style) for label, style in zip(coolings, _STYLES, strict=False)]
    lines = [Line2D([], [], color=colour, linestyle=style) for _, colour, style in entries]
    # Older matplotlib hides a label that starts with an underscore.
    axes.legend(lines, [f" {entry[0]}" for entry in entries], frameon=False, fontsize=8, loc="best")
