"""The plots of a compact model: its step responses with their checked error, and simulated temperatures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lyapbench.arrays import Floats
from lyapbench.models.compact.model import CompactModel
from lyapbench.models.compact.network import Network
from lyapbench.models.small import Modes
from lyapbench.report.plots.style import COLOURS, GUIDE, add_panel, literal

_TIMES = 200
_STYLES = "-", "--"  # These are for the strongest and the weakest cooling.
_OTHERS = "#c4c4c4"
_STRAIGHT = 0.02  # A curve counts as straight while its slope on logarithmic axes changes by less than this.
_BEYOND_BENDS = 3  # The time axis passes the first and the last bend by this factor.
_FAINTEST = 1e-5  # The time axis starts where a curve reaches this fraction of its last value, or later.
_DRAWN_POINTS = 2000  # A longer simulation is drawn by the extremes of so many parts.


def compact_figure(model: CompactModel, name: str, at: Mapping[str, float]) -> Figure:
    """Draw the step responses with the films in `at` fixed, and the others at both ends of their ranges."""
    figure = Figure(figsize=(10, 7.5))
    figure.subplots_adjust(left=0.08, right=0.97, bottom=0.07, top=0.88, wspace=0.22, hspace=0.36)
    title = f"{literal(name, 60)} as a compact model of order {model.order}"
    figure.suptitle("\n".join(filter(None, [title, literal(model.cooling_text(at), 110)])), fontsize=11)
    main, cross, error = (add_panel(figure, *place) for place in ((2, 1, 0), (2, 2, 2), (2, 2, 3)))
    coolings = [model.modes(cooling) for cooling in model.extremes(at)]
    times, inputs = _times_that_matter(model, coolings), len(model.inputs)
    names = [literal(port, 18) for port in model.ports]

    def curves(pairs: Sequence[tuple[int, int]], modes: Modes) -> Floats:
        rows, columns = np.array(pairs, dtype=int).reshape(-1, 2).T
        weights, loads = modes.step_weights(times), modes.loads
        z, terms = weights @ loads**2, np.abs(weights @ (loads[:, rows] * loads[:, columns]))
        # A cross term below the promised error may be all error, so it is not drawn.
        return np.where(terms > min(model.tol, 0.5) * np.sqrt(z[:, rows] * z[:, columns]), terms, np.nan)

    sizes = np.abs(coolings[0].step_response(times[-1:], inputs=slice(inputs))[0])
    in_main = [(port, port if port < inputs else int(sizes[port].argmax())) for port in range(len(names))]
    labels = [names[i] if i == j else f"{names[j]} → {names[i]}" for i, j in in_main]
    styles = ["strongest cooling", "weakest cooling"] if len(coolings) > 1 else []
    _draw_curves(main, times, [curves(in_main, modes) for modes in coolings], labels, styles)
    sensors = ", and each sensor's rise for its strongest input" * bool(model.sensors)
    main.set(title=f"Thermal impedance of each input{sensors}", ylabel="Zth")
    pairs = _other_pairs(sizes, in_main)
    labels = [f"{names[j]} → {names[i]}" for i, j in pairs]
    _draw_curves(cross, times, [curves(pairs, modes) for modes in coolings], labels, [])
    shown = "Cross terms" if len(names) <= len(COLOURS) else "Strongest cross terms"
    cross.set(title=f"{shown}, where above the error", ylabel="|Zth|")

    errors = model.checked_errors(times)
    error.loglog(times, errors, color=COLOURS[1], label="checked error")
    error.axhline(model.tol, label="promise (tol)", **GUIDE)
    error.set_ylim(min(errors.min(), model.tol / 10) / 2, 4 * max(errors.max(), model.tol))
    error.set(title="Worst error of any port and cooling", xlabel="time", ylabel="error / √(zᵢzⱼ)")
    error.legend(frameon=False, fontsize=9, loc="upper left", ncols=2)
    for axes in main, cross, error:
        axes.set_xlim(times[0], times[-1])
    return figure


def temperature_figure(title: str, times: Floats, temperatures: Floats, names: Sequence[str]) -> Figure:
    """Draw a column of `temperatures` for each of the `names`."""
    figure = Figure(figsize=(10, 5))
    figure.subplots_adjust(left=0.08, right=0.97, bottom=0.11, top=0.9)
    axes, length = add_panel(figure, 1, 1, 0), len(times) // _DRAWN_POINTS
    if length > 2:
        starts = np.arange(0, len(times), length)
        extremes = [extreme.reduceat(temperatures, starts) for extreme in (np.minimum, np.maximum)]
        times, temperatures = times[starts].repeat(2), np.stack(extremes, axis=1).reshape(-1, len(names))
    order = np.argsort(-temperatures.max(axis=0), kind="stable")
    _draw_columns(axes, times, [temperatures], order, [literal(name, 24) for name in names], [])
    axes.set(title=literal(title, 110), xlabel="time", ylabel="temperature")
    return figure


def _times_that_matter(network: Network, coolings: Sequence[Modes]) -> Floats:
    """Return times that span the bends of the inputs' curves, where the model's own times have no end."""
    horizons = np.array([network.horizons(modes) for modes in coolings])
    wide = np.geomspace(horizons.min(), horizons.max(), _TIMES)
    curves = np.hstack(
        [modes.step_weights(wide) @ modes.loads[:, : len(network.inputs)] ** 2 for modes in coolings]
    )
    curves = curves[:, curves[0] > 0]
    slopes = np.gradient(np.log(curves), np.log(wide), axis=0)
    early, late = (wide[np.any(np.abs(slopes - slopes[end]) > _STRAIGHT, axis=1)] for end in (0, -1))
    first, last = network.times
    if last == np.inf:
        last = min(_BEYOND_BENDS * late[-1], wide[-1]) if len(late) else wide[-1]
    if not first:
        final = curves[min(int(np.searchsorted(wide, last)), _TIMES - 1)]
        visible = wide[np.any(curves >= _FAINTEST * final, axis=1)][0]
        first = min(max(visible, early[0] / _BEYOND_BENDS if len(early) else 0), last / 100)
    return np.geomspace(first, max(last, 10 * first) if network.times[1] == np.inf else last, _TIMES)


def _other_pairs(sizes: Floats, drawn: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return the pairs of a port and an input that are not `drawn`, or of many only the strongest."""
    sizes = sizes.copy()
    sizes[tuple(zip(*drawn, strict=True))] = -1
    every = np.ndindex(sizes.shape) if len(sizes) <= len(COLOURS) else enumerate(sizes.argmax(axis=1))
    return sorted({(int(max(i, j)), int(min(i, j))) for i, j in every if sizes[i, j] >= 0})


def _draw_curves(
    axes: Axes, times: Floats, curves: Sequence[Floats], names: Sequence[str], coolings: Sequence[str]
) -> None:
    """Draw each column of each cooling's curves on logarithmic axes."""
    peaks = np.nan_to_num(curves).max(axis=(0, 1))
    axes.set(xscale="log", xlabel="time")
    if not peaks.any():
        axes.text(0.5, 0.5, "none", transform=axes.transAxes, ha="center")
        axes.set_yticks([])
        return
    axes.set_yscale("log")
    order = np.argsort(-peaks, kind="stable")[: np.count_nonzero(peaks)]
    _draw_columns(axes, times, curves, order, names, coolings)


def _draw_columns(
    axes: Axes,
    times: Floats,
    curves: Sequence[Floats],
    order: np.ndarray,
    names: Sequence[str],
    coolings: Sequence[str],
) -> None:
    """Draw the columns in `order` of each cooling's curves. Only the first few have colours and names."""
    colours = dict(zip(sorted(order[: len(COLOURS)]), COLOURS, strict=False))
    for values, style in zip(curves, _STYLES, strict=False):
        for column in order[::-1]:
            colour, width = (colours[column], 1.4) if column in colours else (_OTHERS, 0.7)
            axes.plot(times, values[:, column], style, color=colour, linewidth=width)
    entries: list[tuple[str, str, Any]] = [(names[column], colour, "-") for column, colour in colours.items()]
    entries += [(f"{len(order) - len(colours)} more", _OTHERS, "-")] * (len(order) > len(colours))
    entries += [(label, GUIDE["color"], style) for label, style in zip(coolings, _STYLES, strict=False)]
    lines = [Line2D([], [], color=colour, linestyle=style) for _, colour, style in entries]
    # Older matplotlib hides a label that starts with an underscore.
    axes.legend(lines, [f" {entry[0]}" for entry in entries], frameon=False, fontsize=8, loc="best")
