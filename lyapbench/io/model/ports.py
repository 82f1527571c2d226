"""The ways to read an array as B or C. Each is a function that returns the lines, or None if it does not fit.

A reading that the format or the header asks for is taken at once. Of the others, one fit is taken, and
several are refused with what to type for each. D follows the inputs and outputs that were picked.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.equation.input_arrays import require_room_for_ports
from lyapbench.errors import InputError
from lyapbench.io.formats import headings
from lyapbench.io.formats.headings import is_load, names_ports, numbers_nodes, numbers_rows, plain
from lyapbench.io.formats.stored import Stored, shape_text
from lyapbench.io.model import columns, entries
from lyapbench.io.model.column_major import upright
from lyapbench.io.model.columns import COORDINATE, NUMBERING, labels_in, option, other_places, picking
from lyapbench.io.model.conversion import as_dense, check_type, layout_advice
from lyapbench.io.model.numbering import Lines, Numbering, by_rows, in_rows, several_unknowns, with_numbers
from lyapbench.io.model.roles import Roles

# A list with more inputs or outputs than this for each row that it loads is no likely reading.
_MOST_PORTS_PER_ROW = 5


class _Use(NamedTuple):
    """What a table is read for: B or C, whose columns or rows are each one `port`, beside this A."""

    letter: str
    port: str
    A: Matrix
    of_A: Numbering
    N: int
    has_map: bool


def port_lines(table: Stored, letter: str, A: Matrix, of_A: Numbering) -> Lines:
    """Return the one reading of `table` as B, or as C transposed. `letter` says which."""
    check_type(table)
    N, fits = of_A.N, []
    use = _Use(letter, "input" if letter == "B" else "sensor", A, of_A, N, of_A.nodes is not None)
    table = replace(table, values=table.values.reshape(-1, 1)) if table.values.ndim < 2 else table
    if table.is_array:
        table = columns.without_frame_index(columns.under_numeric_header(table, N))
        if table.empty and not _picks_columns(table):
            raise InputError(
                f"{table.label} has nothing in its column {table.empty[0]!r}: no values beside that name. "
                "If it is zero, fill in zeros. Otherwise, fill it in or remove it."
            )
        for lines in filter(None, _readings(table, use)):
            if not lines.advice:
                return by_rows(lines, of_A)
            fits.append(lines)
    elif table.values.ndim == 2 and N in table.values.shape and 0 not in table.values.shape:
        fits = [Lines(_picked(_by_unknowns(table, use)))]
    if len(fits) > 1:
        raise InputError(f"{table.label} can be read two ways. {' '.join(each.advice for each in fits)}")
    if fits:
        return by_rows(fits[0], of_A)
    advice = layout_advice(table, N) or f"Check that the file is complete, or choose another with --{letter}."
    advice += f" {_as_entries(table, use)}" * (table.is_array and entries.triplets_in(table) is not None)
    advice += f" The line {table.heading[:40]!r} was taken for a heading." * bool(table.heading)
    needs = f"{N} rows and at least one column" if letter == "B" else f"{N} columns or {N} rows"
    fault = f"is {shape_text(table.values.shape)}, but A is {N}×{N}"
    raise InputError(f"{letter} ({table.label}) {fault}; {letter} needs {needs}. {advice}")


def _readings(table: Stored, use: _Use) -> Iterator[Lines | None]:
    for as_list in _entries, _node_and_dof, _named_ports, _numbered_ports:
        yield as_list(table, use)
    turned = _by_unknowns(table, use)
    yield from (_all_columns(turned, use), _after_labels(turned, use), _decimal_commas(table, use))


def ports_in(lines: Lines, letter: str, of_A: Numbering) -> Stored:
    """Return a dense array with N rows, and a column for each input or output. `of_A` is counted."""
    ports = in_rows(lines, of_A)
    if sp.issparse(ports.values):
        remedy = f"Pick fewer, as in {option(letter, f'{ports.label}:1,2')}."
        require_room_for_ports(of_A.N, ports.values.shape[1], f"{letter} ({ports.label})", remedy)
    values = as_dense(ports, letter)
    for at, name in enumerate(() if lines.is_list or ports.picks else ports.names):
        if headings.is_total(name) and _sums_up(values[:, at], np.delete(values, at, axis=1)):
            raise InputError(
                f"{ports.label}: {name!r} only sums up the others. Remove it, or, to keep it, pick it with "
                f"them, as in {picking(ports, letter, other_places(ports, []))}."
            )
    return replace(ports, values=values)


def feedthrough_in(
    roles: Roles, inputs: Stored, outputs: Stored | None, A: Matrix, of_A: Numbering
) -> Floats | None:
    """Return the part of D that goes with the picked inputs and outputs, or None if there is none.

    If `outputs` is None, the outputs are Bᵀx.
    """

    def all_ports(letter: str) -> Sequence[int]:
        return ports_in(port_lines(roles.chosen[letter].whole, letter, A, of_A), letter, of_A).column_numbers

    stored = roles.chosen["D"].stored
    check_type(stored)
    stored = stored.columns(other_places(stored, labels_in(stored))) if stored.is_array else stored
    sides = [("C", outputs) if outputs else ("B", inputs), ("B", inputs)]
    shape = tuple(ports.values.shape[1] for _, ports in sides)
    D = as_dense(stored, "D")
    if not D.any():  # This includes MATLAB's 0 and [], which fit any size.
        return None
    D = upright(D, "D", roles, of_A.N)
    D = D.reshape(shape) if D.ndim < 2 and D.size == np.prod(shape) else D
    # Picks that settle an unclear table, or that take a label, need a D of their own.
    with suppress(ValueError):
        numbers = [all_ports(letter) if ports.picks else ports.column_numbers for letter, ports in sides]
        if D.shape == tuple(map(len, numbers)):
            picked = [ports.column_numbers for _, ports in sides]
            return D[np.ix_(*([*map(numbers[side].index, picked[side])] for side in (0, 1)))]
    if D.shape != shape:
        raise InputError(
            f"D ({stored.label}) is {shape_text(D.shape)}, but the outputs and inputs need "
            f"{shape_text(shape)}. Choose another with --D, or leave it out with --D none."
        )
    return D


def _sums_up(total: Floats, parts: Floats) -> bool:
    """Say whether `total` is the sum or the mean of the columns of `parts`, to a spreadsheet's few digits."""
    errors = [abs(count * total - parts.sum(axis=1)).max() / count for count in (1, parts.shape[1] or 1)]
    return bool(min(errors) < 0.05 * abs(total).max())


def _entries(table: Stored, use: _Use) -> Lines | None:
    """Read row, column and value."""
    is_stated = bool(headings.triplet_order(table.names))
    if not is_stated and ("3" in table.picks or not entries.may_list_entries(table, use.N)):
        return None
    unknowns, ports, weights, table = entries.port_entries(table, use.letter, use.of_A)
    heading = next(filter(numbers_nodes, table.names), "row")
    advice = "" if is_stated else _as_entries(table, use)
    return Lines(_listed(table, weights, ports, ()), unknowns[:, None], heading, advice, is_list=True)


def _as_entries(table: Stored, use: _Use) -> str:
    if table.picks:
        return "To pick among the columns that it lists as entries, add the header line 'row,col,value'."
    return f"If it lists row, column and value, give {option(use.letter, f'{table.label}:row,col,value')}."


def _node_and_dof(table: Stored, use: _Use) -> Lines | None:
    """Read node, dof and value without a header."""
    is_whole = len(table.values) == use.N and not columns.may_number_nodes(table.values[:, 0])
    may_fit = (is_whole or use.has_map) and not (table.names or table.picks)
    if not (may_fit and entries.may_list_entries(table, use.N)):
        return None
    advice = "If it lists node, dof and value, head it 'node,dof,value'."
    return Lines(table.columns([2]), table.values[:, :2], "node", advice)


def _named_ports(table: Stored, use: _Use) -> Lines | None:
    """Read a list such as `sensor,node,weight`. A column of words may as well name the parts of a body."""
    labels, is_short, values = labels_in(table), len(table.values) != use.N, table.values
    are_pairs = values.shape[1] == 2 and values[:, 1].all() and values[:, 0].max() <= use.N
    if not table.names and (is_short or are_pairs) and columns.are_whole(values[:, 0]):
        labels = {0: NUMBERING}  # Beside a column of names, the nodes need no heading.
    if use.letter == "C":  # A sensor's x says where it is, but a load's may be a force.
        labels |= {at: COORDINATE for at, name in enumerate(table.names) if headings.is_coordinate(name)}
    is_stated = names_ports(table.row_names_heading) or (is_short and not other_places(table, labels))
    may_fit = is_stated or ((is_short or not table.names) and len(set(table.row_names)) > 1)
    if not (table.row_names and may_fit and (lines := _nodes_and_weights(table, labels, use))):
        return None
    names, spellings = [unicodedata.normalize("NFKC", name) for name in table.row_names], dict[str, str]()
    for name in names:  # A slip in a name would split a port in two.
        if (other := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            raise InputError(f"{table.label} has {other!r} and {name!r}. Spell them alike, or rename one.")
    assert lines.numbers is not None
    if plain(names[-1]) in ("total", "sum") and lines.numbers[-1, 0] == lines.numbers[:-1, 0].sum():
        raise InputError(f"{table.label} ends in a line that adds up the node numbers. Remove that line.")
    ports = {name: port for port, name in enumerate(spellings.values())}
    change = f"head it '{use.port}'" if table.names else f"add the header '{use.port},node,weight'"
    advice = "" if is_stated else f"If the column of words names the {use.port}s, {change}."
    return _by_port(lines, np.array([ports[name] for name in names]), tuple(ports), advice)


def _numbered_ports(table: Stored, use: _Use) -> Lines | None:
    """Read such a list with numbers for names. They may as well be weights, or only count the lines."""
    labels, is_short = labels_in(table), len(table.values) != use.N
    for place, name in enumerate(table.names if labels and len(table.names) <= len(labels) + 2 else ()):
        numbers, ports = np.unique(table.values[:, place], return_inverse=True)
        rest = [table.names[at] for at in other_places(table, [*labels, place])]
        is_weighted = any(map(headings.is_weights, rest)) and place not in labels
        is_first = is_short and place < min(labels) and not is_load(name)
        is_stated = names_ports(name) and (headings.numbers_ports(name) or is_weighted or is_first)
        is_likely = is_weighted or (names_ports(name) and not rest) or headings.is_counter(name)
        may_count = len(numbers) > 1 and (not is_load(name) or columns.is_count(np.r_[0, numbers]))
        may_fit = columns.are_whole(numbers) and (is_stated or (is_short and is_likely and may_count))
        if may_fit and (lines := _nodes_and_weights(table, labels | {place: columns.INDEX}, use)):
            advice = f"If the column {name!r} numbers the {use.port}s, head it '{use.port} number'."
            names = tuple(f"{use.port} {number:.0f}" for number in numbers)
            return _by_port(lines, ports, names, "" if is_stated else advice)
    return None


def _nodes_and_weights(table: Stored, labels: dict[int, str], use: _Use) -> Lines | None:
    """Return the nodes with at most one column, unless the picks name columns and not the listed ports."""
    weights = other_places(table, labels)
    may_fit = NUMBERING in labels.values() and len(weights) <= 1 and table.base is None
    return with_numbers(table, labels, weights, use.of_A) if may_fit and not _picks_columns(table) else None


def _picks_columns(table: Stored) -> bool:
    """Say whether the picks name the table's columns, and not the ports that its lines name."""
    has_ports = any(map(names_ports, (table.row_names_heading, *table.names)))
    by_name = any(plain(each) in map(plain, table.names) for each in table.picks)
    return by_name or (any(map(str.isdecimal, table.picks)) and not has_ports)


def _by_port(lines: Lines, ports: Indices, names: tuple[str, ...], advice: str) -> Lines:
    table = lines.table
    if not (table.values.size or advice) and len(names) < len(ports):
        raise InputError(
            f"{table.label} gives one name several nodes, which may stand for their sum or their mean. "
            "Add a column 'weight', with 1 for a sum or 1/n for the mean of n nodes."
        )
    weights = table.values[:, 0] if table.values.size else np.ones(len(ports))
    return replace(lines, table=_listed(table, weights, ports, names), advice=advice, is_list=True)


def _all_columns(table: Stored, use: _Use) -> Lines | None:
    """Read the picked columns, or else all that the header does not call labels."""
    labels, picked = labels_in(table), columns.picked_places(table)
    are_places = [numbers_rows(name) or headings.numbers_columns(name) for name in table.names]
    if not picked and (not other_places(table, labels) or (len(are_places) > 1 and all(are_places))):
        raise InputError(
            f"{table.label} labels the rows, but has no values beside them. Add the column of values, or, if "
            f"these are the values, give {picking(table, use.letter, other_places(table, []))}."
        )
    if picked and 0 not in picked and columns.may_start_with_nodes(table, use.N, use.has_map):
        labels[0] = NUMBERING
    return _in_columns(table, labels, use, f"If each column is one {use.port}")


def _after_labels(table: Stored, use: _Use) -> Lines | None:
    """Read the columns beside those that look like a numbering or coordinates, but are not headed so."""
    labels = labels_in(table)
    suspects = columns.suspects(table, use.A) if len(table.values) == use.N and not labels else []
    found = dict.fromkeys(suspects, COORDINATE)
    found |= {0: NUMBERING} if columns.may_start_with_nodes(table, use.N, use.has_map) else {}
    if table.picks or not (found and other_places(table, labels | found)):
        return None
    condition = f"If {table.title(min(found))!r} is a numbering or a coordinate"
    return _in_columns(table, labels | found, use, condition)


def _in_columns(table: Stored, labels: dict[int, str], use: _Use, condition: str) -> Lines | None:
    others, count, N = other_places(table, labels), len(table.values), use.N
    chosen = columns.picked_places(table) or others
    lines = with_numbers(table, labels, chosen, use.of_A)
    if count != N and lines.numbers is None:
        return None
    components = sum(map(headings.is_component, table.names))
    are_vectors = components > 1 if table.names else count * len(others) == N
    if count < N and are_vectors and not headings.numbers_equations(lines.heading):
        raise several_unknowns(table, N)
    return replace(lines, advice=f"{condition}, give {picking(table, use.letter, chosen)}.")


def _decimal_commas(table: Stored, use: _Use) -> Lines | None:
    """Read lines like 1,5 as one column."""
    if table.as_decimals is None or table.picks or len(table.values) != use.N:
        return None
    advice = "If each line is one number with a decimal comma, add the header line 'b'."
    return Lines(replace(table, values=table.as_decimals, names=()), advice=advice)


def _by_unknowns(table: Stored, use: _Use) -> Stored:
    """Turn an array that has a column for each unknown."""
    labels, N = labels_in(table, worded=False) if table.names else {}, use.N
    if len(table.names) == N + 1 and names_ports(table.names[0]) and not is_load(table.names[0]):
        labels = labels or {0: columns.INDEX}
    beside = [table.row_names_heading, *map(table.title, labels)]
    has_unknowns_in_lines = any(numbers_nodes(name) or headings.numbers_equations(name) for name in beside)
    if table.values.shape[1] - len(labels) != N or has_unknowns_in_lines:
        return table
    kept = table.columns(other_places(table, labels))
    if not (any(map(names_ports, beside)) or _has_ports_in_lines(table, kept, use)):
        return table
    names, values = kept.row_names, kept.values.T
    return replace(kept, values=values, names=names, row_names=kept.names, numbers=(), is_transposed=True)


def _has_ports_in_lines(table: Stored, kept: Stored, use: _Use) -> bool:
    """Tell which way a table goes that has N columns `kept` beside its labels, or refuse it."""
    stems, (count, N) = {re.sub(r"\d+$", "", name) for name in kept.names} - {""}, kept.values.shape
    may_be_list = table.is_table and count < N and _may_be_list(table, N)
    name_nodes = stems and all(plain(stem) == "n" or numbers_nodes(stem) for stem in stems)
    if name_nodes or not (count == N or may_be_list):
        return True
    if count == N and not stems and (not table.is_table or np.array_equal(kept.values, kept.values.T)):
        return use.letter == "C"  # A binary matrix is as the equation has it.
    is_open = may_be_list or kept.row_names or (use.letter == "C" and len(stems) == 1 < N)
    if not stems or (is_open and not all(is_load(stem) or names_ports(stem) for stem in stems)):
        raise InputError(
            f"{table.label} can be read two ways. If each column is an unknown, name them n1, n2 and so on, "
            f"or name the lines in a first column headed '{use.port}'. If each line is one, number them in a "
            "first column headed 'row'."
        )
    return False


def _may_be_list(table: Stored, N: int) -> bool:
    """Say whether the lines may be rows of A, with their numbers in the first column and no empty port."""
    first, ports = table.values[:, 0], table.values[:, 1:].T
    is_likely = len(ports) < _MOST_PORTS_PER_ROW * len(first) and bool(ports.any(axis=1).all())
    return is_likely and all(map(headings.is_counter, table.names[:1])) and columns.may_list_rows(first, N)


def _listed(table: Stored, weights: Floats, ports: Floats | Indices, names: tuple[str, ...]) -> Stored:
    """Return the picked ports. Each line has its weight in the column that `ports` gives."""
    values = sp.csr_array((weights, (np.arange(len(ports)), ports.astype(np.int64))))
    return _picked(replace(table, values=values, names=names, numbers=(), row_names=()))


def _picked(ports: Stored) -> Stored:
    places = columns.picked_places(ports)
    return replace(ports, values=sp.csc_array(ports.values)).columns(places) if places else ports
