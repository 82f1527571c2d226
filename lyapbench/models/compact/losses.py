"""The table of `lyapbench simulate`: from columns of losses and boundaries to temperatures."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError, unknown_name
from lyapbench.io.destination import destination_writer
from lyapbench.io.inert import inert_cell
from lyapbench.io.table import Table
from lyapbench.machine.stages import report_stage
from lyapbench.models.compact.foster import distinct
from lyapbench.models.compact.model import CompactModel

# A heading may end in a unit without a prefix. One such as ms or kW would need a conversion, and is not
# known.
_UNIT = re.compile(r"\s*[\[(/]\s*(s|sec|W|K|°?C|deg ?C|W/.*K\)?)\s*[\])]?$")
_HOTTEST, _LONGEST = 50, 1000  # A peak is looked for within so many steps of each output, and of the table.
_WITHIN_A_STEP = np.append(np.geomspace(1e-5, 0.1, 40), np.linspace(0.1, 1 - 1e-6, 46)[1:])
_VALUES_AT_ONCE = 500_000


class Losses(NamedTuple):
    """The arguments of `CompactModel.simulate`."""

    t: Floats
    power: Floats
    ambient: Any
    temperatures: dict[str, Any]
    films: dict[str, Any]

    def refined(self, temperatures: Floats, shortest: float) -> "Losses":
        """Return the same losses with more times within the steps in which an output may peak.

        Heat that is on its way can raise a temperature further after the power has fallen, so the highest one
        need not be at a time of the table. `temperatures` are those at its times, and the model holds from
        `shortest` after a change on.
        """
        steps = np.diff(self.t)
        hottest = [_largest(column, _HOTTEST) + shift for column in temperatures.T for shift in (-1, 0)]
        chosen = np.unique(np.concatenate([_largest(steps, _LONGEST), *hottest]))
        chosen = chosen[(chosen >= 0) & (chosen < len(steps))]
        delays = steps[chosen, None] * _WITHIN_A_STEP
        t = np.union1d(self.t, (self.t[chosen, None] + delays)[delays >= shortest])
        lines = np.searchsorted(self.t, t, side="right") - 1

        def held(values: Any) -> Any:
            return values[lines] if np.ndim(values) else values

        sides, films = (
            {name: held(values) for name, values in each.items()} for each in (self.temperatures, self.films)
        )
        return Losses(t, held(self.power), held(self.ambient), sides, films)


def losses_in(table: Table, model: CompactModel, at: Mapping[str, float], ambient: float | None) -> Losses:
    """Return what the table's columns say. `at` and `ambient` give the boundaries that have no column."""
    inputs = distinct(model.inputs)
    known = ["time", *inputs, "ambient", *(f"{kind}_{film}" for film in model.films for kind in "Th")]
    if len(set(known)) < len(known):
        twice = next(name for name in known if known.count(name) > 1)
        raise InputError(
            f"the input {twice!r} has the name of another column of the table. Build the model with another."
        )
    for heading in table.left_out:
        if _column_of(heading, known):
            raise InputError(
                f"the column {heading!r} of {table.file} is empty or holds words. Give a number on every "
                "line."
            )
    columns: dict[str, Floats] = {}
    for heading, values in zip(table.names, table.values.T, strict=True):
        if not (name := _column_of(heading, known)):
            if _column_of(re.sub(r"\s*[\[(/].*", "", heading), known):
                raise InputError(
                    f"the column {heading!r} of {table.file} has a unit that is not converted. Give its "
                    "values in the model's own units, as a rule s, W and °C."
                )
            raise InputError(f"{table.file} has an {unknown_name('column', heading, known)}")
        if name in columns:
            raise InputError(f"{table.file} has the column {name!r} twice. Give each once.")
        columns[name] = values
    units = {
        found[1][-1] for heading in table.names if (found := _UNIT.search(heading)) and "W" not in found[1]
    }
    if {"K", "C"} <= units:
        raise InputError(
            f"{table.file} has temperatures both in K and in °C. Convert them to one of the two."
        )
    for name in "time", *inputs:
        if name not in columns:
            raise InputError(
                f"{table.file} has no column {name!r}. It needs these: {', '.join(['time', *inputs])}."
            )
    options = {f"h_{film}": f"--at {film}" for film in at} | (
        {} if ambient is None else {"ambient": "--ambient"}
    )
    for name in options.keys() & columns.keys():
        raise InputError(
            f"{table.file} has the column {name!r}, and {options[name]} is given too. Leave one out."
        )
    for film in model.films:
        if film not in at and f"h_{film}" not in columns:
            raise InputError(
                f"the film {film!r} has no coefficient. Give --at {film} H, or add the column h_{film}."
            )
    sides, films = (
        {film: columns[f"{kind}_{film}"] for film in model.films if f"{kind}_{film}" in columns}
        for kind in "Th"
    )
    power = np.column_stack([columns[name] for name in inputs])
    return Losses(columns["time"], power, columns.get("ambient", ambient or 0.0), sides, {**at, **films})


def write_temperatures(path: Path, times: Floats, temperatures: Floats, outputs: Sequence[str]) -> None:
    """Write a CSV file with the column time and one for each output, or leave `path` as it was."""
    header, length = io.StringIO(), max(_VALUES_AT_ONCE // (1 + len(outputs)), 1)
    csv.writer(header, lineterminator="\n").writerow(
        ["time", *distinct([inert_cell(name) for name in outputs])]
    )
    with destination_writer(path) as stream:
        stream.write(header.getvalue().encode())
        for start in range(0, len(times), length):
            report_stage(f"writing line {start + 1:,} of {len(times):,}")
            rows = np.column_stack([times[start : start + length], temperatures[start : start + length]])
            # One format for many lines is several times as fast as NumPy's or pandas's writer.
            stream.write(
                (
                    ("%.15g" + ",%.10g" * len(outputs) + "\n") * len(rows) % tuple(rows.ravel().tolist())
                ).encode()
            )


def _column_of(heading: str, known: Sequence[str]) -> str | None:
    """Return the one known name that the heading stands for, whatever its case, spaces and unit."""
    if heading in known:
        return heading

    def plain(text: str) -> str:
        return text.casefold().replace(" ", "_")

    names = [name for name in known if plain(name) in (plain(heading), plain(_UNIT.sub("", heading)))]
    return names[0] if len(names) == 1 else None


def _largest(values: Floats, count: int) -> np.ndarray:
    """Return the places of the `count` largest values."""
    return np.argpartition(values, -count)[-count:] if len(values) > count else np.arange(len(values))
