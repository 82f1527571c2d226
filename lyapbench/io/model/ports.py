"""The ways to read an array as B or C. Each is a function that returns the lines, or None if it does not fit.

A reading that the format or the header asks for is taken at once. Of the others, one fit is taken, and
several are refused with what to type for each.
"""

import re
import unicodedata
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.equation.input_arrays import require_room_for_ports
from lyapbench.errors import InputError
from lyapbench.io.formats import headings
from lyapbench.io.formats.headings import is_load, is_weights, names_ports, plain, triplet_order
from lyapbench.io.formats.stored import Stored, shape_text
from lyapbench.io.model import columns
from lyapbench.io.model.columns import (
    NUMBERING,
    are_whole,
    is_count,
    labels_in,
    option,
    other_places,
    picking,
)
from lyapbench.io.model.conversion import as_dense, check_type, layout_advice
from lyapbench.io.model.entries import may_list_entries, port_entries, triplets_in
from lyapbench.io.model.numbering import Lines, Numbering, by_rows, in_rows, several_unknowns, with_numbers

_PORTS = {"B": "input", "C": "sensor"}


def port_lines(table: Stored, letter: str, A: Matrix, of_A: Numbering) -> Lines:
    """Return the one reading of `table` as B, or as C transposed. `letter` says which."""
    check_type(table)
    N, fits = of_A.N, []
    table = replace(table, values=table.values.reshape(-1, 1)) if table.values.ndim < 2 else table
    if table.is_array:
        table = columns.without_frame_index(columns.under_numeric_header(table, N))
        for reading in (
            _entries,
            _node_and_dof,
            _nodes_of_ports,
            _all_columns,
            _after_labels,
            _decimal_commas,
        ):
            if (lines := reading(table, letter, A, of_A)) and not lines.advice:
                return by_rows(lines, of_A)
            fits += [lines] if lines else []
    elif table.values.ndim == 2 and N in table.values.shape and 0 not in table.values.shape:
        fits = [Lines(_picked(_upright(table, letter, N)))]
    if len(fits) > 1:
        raise InputError(f"{table.label} can be read two ways. {' '.join(each.advice for each in fits)}")
    if fits:
        return by_rows(fits[0], of_A)
    advice = layout_advice(table, N) or f"Check that the file is complete, or choose another with --{letter}."
    if table.is_array and triplets_in(table) is not None:
        advice += f" If it lists entries, give {option(letter, f'{table.label}:row,col,value')}."
    needs = f"{N} rows and at least one column" if letter == "B" else f"{N} columns or {N} rows"
    raise InputError(
        f"{letter} ({table.label}) is {shape_text(table.values.shape)}, but A is {N}×{N}; {letter} needs "
        f"{needs}. {advice}"
        + f" The line {table.heading[:40]!r} was taken for a heading."
        * bool(table.heading)
    )


def ports_in(lines: Lines, letter: str, of_A: Numbering) -> Stored:
    """Return a dense array with N rows, and a column for each input or output. `of_A` is counted."""
    ports = in_rows(lines, of_A)
    if sp.issparse(ports.values):
        remedy = f"Pick fewer, as in {option(letter, f'{ports.label}:1,2')}."
        require_room_for_ports(of_A.N, ports.values.shape[1], f"{letter} ({ports.label})", remedy)
    return replace(ports, values=as_dense(ports, letter))


def _entries(table: Stored, letter: str, A: Matrix, of_A: Numbering) -> Lines | None:
    """Read row, column and value."""
    is_stated = bool(triplet_order(table.names))
    if not (is_stated or may_list_entries(table, of_A.N)) or ("3" in table.picks and not is_stated):
        return None
    unknowns, ports, weights, table = port_entries(table, letter, of_A)
    # A list that numbers its ports without a gap, and has no zeros, is taken for entries.
    is_plain = table.values[:, 2].all() and is_count(np.unique(ports)) and of_A.N not in table.values.shape
    advice = f"If it lists row, column and value, give {option(letter, f'{table.label}:row,col,value')}."
    if table.picks:
        advice = "To pick among the columns that it lists as entries, add the header line 'row,col,value'."
    is_settled = is_stated or (is_plain and not table.picks and of_A.nodes is None)
    heading = next((name for name in table.names if is_stated and headings.numbers_nodes(name)), "row")
    listed = _listed(table, weights, ports, ())
    return Lines(listed, unknowns[:, None], heading, "" if is_settled else advice, is_list=True)


def _node_and_dof(table: Stored, letter: str, A: Matrix, of_A: Numbering) -> Lines | None:
    """Read node, dof and value without a header."""
    if table.names or table.picks or not may_list_entries(table, of_A.N):
        return None
    if of_A.nodes is None and (len(table.values) != of_A.N or columns.may_start_with_nodes(table, of_A.N)):
        return None
    change = f"give {picking(table, letter, [2])}" if of_A.nodes is None else "head it 'node,dof,value'"
    return Lines(
        table.columns([2]), table.values[:, :2], "node", f"If it lists node, dof and value, {change}."
    )


def _nodes_of_ports(table: Stored, letter: str, A: Matrix, of_A: Numbering) -> Lines | None:
    """Read a list such as `sensor,node,weight`, in which each line gives one node of a port."""
    labels, (count, width), port = labels_in(table), table.values.shape, _PORTS[letter]
    is_short, has_ports = count != of_A.N, any(map(names_ports, (table.row_names_heading, *table.names)))
    if table.row_names and not table.names and is_short and width <= 2 and are_whole(table.values[:, 0]):
        labels = {0: NUMBERING}  # Beside a column of names, the nodes need no heading.
    if table.row_names and letter == "C":  # A sensor's x says where it is, but a load's may be a force.
        labels |= {
            at: columns.COORDINATE for at, name in enumerate(table.names) if headings.is_coordinate(name)
        }
    picks_columns = any(
        plain(each) in map(plain, table.names) or (each.isdecimal() and not has_ports) for each in table.picks
    )
    if NUMBERING not in labels.values() or picks_columns or table.base is not None or width == of_A.N > 3:
        return None
    place, is_stated = _column_of_ports(table, labels, is_short)
    others = other_places(table, [*labels, place])
    if len(others) > 1 or not (place >= 0 or table.row_names):
        return None
    lines = with_numbers(table, {at: kind for at, kind in labels.items() if at != place}, others, of_A)
    if place >= 0:
        numbers = np.unique(table.values[:, place])
        ports: Indices = np.searchsorted(numbers, table.values[:, place])
        names = tuple(f"{port} {number:.0f}" for number in numbers)
        advice = f"If the column {table.names[place]!r} numbers the {port}s, head it '{port} number'."
    else:  # A column of words may just as well name the parts of a body.
        is_stated = names_ports(table.row_names_heading) or (is_short and not others)
        if not (is_stated or (is_short and len(set(table.row_names)) > 1)):
            return None
        names, ports = _ports_by_name(lines)
        change = f"head it '{port}'" if table.names else f"add the header '{port},node,weight'"
        advice = f"If the column of words names the {port}s, {change}."
    if is_stated and not others and len(names) < count:
        raise InputError(
            f"{table.label} gives some {port} several nodes, which may stand for their sum or their mean. "
            "Add a column 'weight', with 1 for a sum or 1/n for the mean of n nodes."
        )
    listed = _listed(table, table.values[:, others[0]] if others else np.ones(count), ports, names)
    return replace(lines, table=listed, advice="" if is_stated else advice, is_list=True)


def _column_of_ports(table: Stored, labels: dict[int, str], is_short: bool) -> tuple[int, bool]:
    """Return the column that may number the ports, or −1, and whether it can be no weight or mere counter."""
    has_nodes = any(headings.numbers_nodes(table.names[at]) for at in labels if table.names)
    for place, name in enumerate(() if names_ports(table.row_names_heading) else table.names):
        distinct = np.unique(table.values[:, place])
        rest = [table.names[at] for at in other_places(table, [*labels, place])]
        is_counter = has_nodes and headings.is_counter(name)
        if not are_whole(distinct) or (place in labels and not is_counter):
            continue
        is_weighted, is_first = (
            any(map(is_weights, rest)),
            is_short and place < min(labels) and not is_load(name),
        )
        if names_ports(name) and (headings.numbers_ports(name) or is_weighted or is_first):
            return place, True
        may_count = not is_load(name) or (distinct[0] == 1 and is_count(distinct))
        is_likely = is_counter or is_weighted or (names_ports(name) and not rest)
        if is_short and len(distinct) > 1 and may_count and is_likely:
            return place, False
    return -1, False


def _ports_by_name(lines: Lines) -> tuple[tuple[str, ...], Indices]:
    """Return the names, and the port of each line. A slip in a name would split a port, so it is refused."""
    label, spellings = lines.table.label, dict[str, str]()
    names = [unicodedata.normalize("NFKC", name) for name in lines.table.row_names]
    for name in names:
        if (other := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            raise InputError(f"{label} has both {other!r} and {name!r}. Spell them alike, or rename one.")
    assert lines.numbers is not None
    if plain(names[-1]) in ("total", "sum") and lines.numbers[-1, 0] == lines.numbers[:-1, 0].sum():
        raise InputError(f"{label} ends in a line that adds up the node numbers. Remove that line.")
    ports = {name: port for port, name in enumerate(spellings.values())}
    return tuple(ports), np.array([ports[name] for name in names])


def _all_columns(table: Stored, letter: str, A: Matrix, of_A: Numbering) -> Lines | None:
    """Read the picked columns, or else all that the header does not call labels."""
    table = _upright(table, letter, of_A.N)
    labels, picked = labels_in(table), columns.picked_places(table)
    chosen, first = picked or other_places(table, labels), table.values[:, 0]
    are_numbers = (
        table.names and all(map(headings.numbers_places, table.names)) and columns.may_number_nodes(first)
    )
    if not chosen or (are_numbers and not picked):
        raise InputError(
            f"{table.label} labels the rows, but has no values beside them. Add the column of values, or, if "
            f"these are the values, give {picking(table, letter, other_places(table, []))}."
        )
    if picked and 0 not in picked and columns.may_start_with_nodes(table, of_A.N, of_A.nodes is not None):
        labels = labels | {0: NUMBERING}
    return _in_columns(table, letter, labels, chosen, of_A, f"If each column is one {_PORTS[letter]}")


def _after_labels(table: Stored, letter: str, A: Matrix, of_A: Numbering) -> Lines | None:
    """Read the columns beside those that look like a numbering or coordinates, but are not headed so."""
    table = _upright(table, letter, of_A.N)
    labels = labels_in(table)
    is_numbered = columns.may_start_with_nodes(table, of_A.N, of_A.nodes is not None)
    suspects = columns.looking_like_labels(table, A) if len(table.values) == of_A.N and not labels else []
    labels |= dict.fromkeys(suspects, columns.COORDINATE) | ({0: NUMBERING} if is_numbered else {})
    if table.picks or not (is_numbered or suspects) or not (chosen := other_places(table, labels)):
        return None
    condition = f"If {table.title(min(labels))!r} is a numbering or a coordinate"
    return _in_columns(table, letter, labels, chosen, of_A, condition)


def _decimal_commas(table: Stored, letter: str, A: Matrix, of_A: Numbering) -> Lines | None:
    """Read lines like 1,5 as one column."""
    if table.as_decimals is None or table.picks or len(table.values) != of_A.N:
        return None
    advice = "If each line is one number with a decimal comma, add the header line 'b'."
    return Lines(replace(table, values=table.as_decimals, names=()), advice=advice)


def _in_columns(
    table: Stored, letter: str, labels: dict[int, str], chosen: list[int], of_A: Numbering, condition: str
) -> Lines | None:
    lines, count = with_numbers(table, labels, chosen, of_A), len(table.values)
    if count != of_A.N and not lines.heading:
        return None
    if count < of_A.N and not headings.numbers_equations(lines.heading):
        titles = [table.title(place) for place in other_places(table, labels)]
        is_vector = not table.names and count * len(titles) == of_A.N
        if is_vector or sum(map(headings.is_component, titles)) > 1:
            raise several_unknowns(table, of_A.N)
    return replace(lines, advice=f"{condition}, give {picking(table, letter, chosen)}.")


def _upright(table: Stored, letter: str, N: int) -> Stored:
    """Turn an array that has a column for each unknown."""
    kept = (
        other_places(table, labels_in(table, worded=False))
        if table.is_array
        else range(table.values.shape[1])
    )
    if len(kept) == N + 1 and table.names and names_ports(table.names[0]) and not is_load(table.names[0]):
        kept = kept[1:]
    if (
        len(kept) != N
        or table.base is not None
        or (table.values.shape[0] == N and not _is_turned(table, letter))
    ):
        return table
    table = table.columns(list(kept))
    turned = replace(table, values=table.values.T, numbers=(), is_transposed=True)
    return replace(turned, names=table.row_names, row_names=table.names)


def _is_turned(table: Stored, letter: str) -> bool:
    """Say whether a square array has a line for each port, by its headings or else as B and C are written."""
    beside = [
        name for name in (table.row_names_heading, *table.names) if name and headings.numbers_rows(name)
    ]
    stems = {re.sub(r"\d+$", "", name) for name in table.names if name not in beside} - {""}
    are_nodes = stems and all(plain(stem) == "n" or headings.numbers_nodes(stem) for stem in stems)
    if are_nodes or names_ports(table.row_names_heading):
        return True
    if beside or not stems:
        return letter == "C" and not beside
    is_open = table.row_names or (letter == "C" and len(stems) == 1 < len(table.names))
    if is_open and not all(is_load(stem) or names_ports(stem) for stem in stems):
        raise InputError(
            f"{table.label} is square, and can be read two ways. If it has a line for each {_PORTS[letter]}, "
            f"name them in a first column headed '{_PORTS[letter]}'. If it has one for each unknown, number "
            "them in a first column headed 'row'."
        )
    return False


def _listed(table: Stored, weights: Floats, ports: Floats | Indices, names: tuple[str, ...]) -> Stored:
    """Return the picked ports. Each line has its weight in the column that `ports` gives."""
    values = sp.csr_array((weights, (np.arange(len(ports)), ports.astype(np.int64))))
    return _picked(replace(table, values=values, names=names, numbers=(), row_names=()))


def _picked(ports: Stored) -> Stored:
    places = columns.picked_places(ports)
    return replace(ports, values=sp.csc_array(ports.values)).columns(places) if places else ports
