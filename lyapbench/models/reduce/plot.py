"""A reduced model beside its projection: Hankel singular values, frequency response and step response."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from lyapbench.models.reduce.model import ReducedModel
from lyapbench.models.reduce.state_space import ModalModel, StateSpace
from lyapbench.report.plots.style import COLOURS, GUIDE, add_panel, literal

_FULL: dict[str, Any] = {"linewidth": 4, "alpha": 0.3}
_REDUCED: dict[str, Any] = {"linewidth": 1.2}
_TIMES = 240
_VISIBLE = 2e-3  # The time axis starts where a step response reaches this fraction of the largest.


def reduction_figure(small: ReducedModel, name: str, inputs: Sequence[str], outputs: Sequence[str]) -> Figure:
    """Draw the reduced model beside the projection. Both have the full model's D, which is left out."""
    reduced = StateSpace(small.A, small.B, small.C, small.D - small.feedthrough)
    figure = Figure(figsize=(10, 7))
    figure.subplots_adjust(left=0.09, right=0.97, bottom=0.08, top=0.89, wspace=0.25, hspace=0.42)
    remark = ", drawn without its D" if np.any(small.feedthrough) else ""
    figure.suptitle(f"{literal(name, 60)} reduced to order {small.order}{remark}", fontsize=11)
    values, gains, steps = (add_panel(figure, *place) for place in ((2, 2, 0), (2, 2, 1), (2, 1, 1)))
    _draw_values(values, small)
    _draw_gains(gains, small.projection, reduced, small.error_bound)
    _draw_steps(steps, small.projection, reduced, inputs, outputs)
    return figure


def _draw_values(axes: Axes, small: ReducedModel) -> None:
    values = small.hankel_singular_values
    for label, part, face in (
        ("kept", slice(small.order), None),
        ("dropped", slice(small.order, None), "white"),
    ):
        if len(values[part]):
            numbers = np.arange(1, len(values) + 1)[part]
            axes.semilogy(numbers, values[part], "o", color=COLOURS[0], mfc=face, markersize=4, label=label)
            axes.legend(frameon=False, fontsize=9, loc="upper right")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(title="Hankel singular values", xlabel="state")


def _draw_gains(axes: Axes, full: ModalModel, reduced: StateSpace, bound: float) -> None:
    frequencies = full.frequencies(per_decade=15, margin=30)[1:]
    exact, found = full.response(frequencies), reduced.response(frequencies)
    gains = np.linalg.norm([exact, found, exact - found], 2, axis=(2, 3))
    axes.loglog(frequencies, gains[0], color=COLOURS[0], label="projected", **_FULL)
    axes.loglog(frequencies, gains[1], color=COLOURS[0], label="reduced", **_REDUCED)
    axes.loglog(frequencies, gains[2], color=COLOURS[1], label="error", **_REDUCED)
    axes.axhline(bound, label="bound", **GUIDE)
    axes.set_ylim(max(gains.min(), bound / 1e3) / 2, 3 * max(gains.max(), bound))
    axes.set(
        title="Frequency response", xlabel="ω, in radians per unit of time", ylabel="largest singular value"
    )
    axes.legend(frameon=False, fontsize=9, loc="best")


def _draw_steps(
    axes: Axes, full: ModalModel, reduced: StateSpace, inputs: Sequence[str], outputs: Sequence[str]
) -> None:
    """Draw the step responses of the strongest outputs, each for its strongest input."""
    rates, B, C = full
    times = np.geomspace(_VISIBLE / rates[-1], 10 / rates[0], _TIMES)
    exact = np.array([C * (-np.expm1(-rates * time) / rates) @ B for time in times])
    sizes = np.abs(exact).max(axis=(1, 2))
    start = np.argmax(sizes > _VISIBLE * sizes.max())
    times, exact, found = times[start:], exact[start:], reduced.step_response(times[start:])

    peaks = np.abs(exact).max(axis=0)
    lines = [Line2D([], [], color=GUIDE["color"], **style) for style in (_FULL, _REDUCED)]
    labels = ["projected", "reduced"]
    for row, colour in zip(np.argsort(-peaks.max(axis=1), kind="stable"), COLOURS, strict=False):
        column = int(np.argmax(peaks[row]))
        axes.semilogx(times, exact[:, row, column], color=colour, **_FULL)
        lines += axes.semilogx(times, found[:, row, column], color=colour, **_REDUCED)
        labels.append(f"{literal(inputs[column], 18)} → {literal(outputs[row], 18)}")
    shown = "each output" if len(C) <= len(COLOURS) else f"the {len(COLOURS)} largest outputs, each"
    title = f"Step response of {shown} to its strongest input" if peaks.size > 1 else "Step response"
    axes.set(title=title, xlabel="time", ylabel="output")
    # Older matplotlib hides a label that starts with an underscore.
    axes.legend(lines, [f" {label}" for label in labels], frameon=False, fontsize=9, loc="best")
