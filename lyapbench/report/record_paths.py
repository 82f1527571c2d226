"""Which records a path stands for: the user's own runs, before the published ones that lie beside them."""

from collections.abc import Callable, Sequence
from pathlib import Path

from lyapbench.bench.records import Record, load_records, require_records
from lyapbench.errors import unknown_name
from lyapbench.io.destination import atomic_writer

# A run that a suite left out is kept like a failed record, in a file that is not read as one.
LEFT_OUT = ".left-out"
_PUBLISHED = "published"


def chosen_records(
    paths: Sequence[Path], note: Callable[[str], None], solvers: Sequence[str] = ()
) -> tuple[list[Record], list[Record]]:
    """Return the records below `paths`, and the runs that suites left out there.

    A subfolder called `published` is passed over, unless it is named too or there is nothing else. If
    `solvers` are named, only their runs are kept. `note` is told of whatever is skipped.
    """
    records, left_out = _read(paths, note)
    if not solvers:
        return records, left_out

    from lyapbench.report.comparison.runs import shown_names, spellings  # This loads SciPy.

    shown = shown_names(records + left_out)

    def names_of(record: Record) -> set[str]:
        return {*spellings(record), shown[record.solver]}

    def chosen(runs: list[Record]) -> list[Record]:
        return [record for record in runs if set(solvers) & names_of(record)]

    for name in solvers:
        if not any(name in names_of(record) for record in records):
            raise unknown_name("solver", name, sorted({shown[record.solver] for record in records}))
    return chosen(records), chosen(left_out)


def own_records(paths: Sequence[Path], note: Callable[[str], None]) -> tuple[list[Record], list[Record]]:
    """Return the records and the runs left out below `paths`, but for those in a subfolder `published`."""
    records = (file for path in paths for file in _own_files(path, ".json", ".jsonl"))
    left_out = (file for path in paths if path.is_dir() for file in _own_files(path, LEFT_OUT))
    return load_records(records, note), load_records(left_out, note)


def published_below(paths: Sequence[Path]) -> list[Path]:
    """Return the subfolders called `published` that hold records, unless `paths` name them or a part."""
    return [
        folder
        for path in paths
        for folder in sorted(path.rglob(_PUBLISHED))
        if any(folder.rglob("*.json*"))
        and not any(named.resolve().is_relative_to(folder.resolve()) for named in paths)
    ]


def save_left_out(record: Record, folder: Path) -> None:
    """Save that a run was left out, for the reason in `record.error`, in the place of an earlier try."""
    with atomic_writer(folder / f"{record.run_key}{LEFT_OUT}") as stream:
        stream.write(record.to_json().encode() + b"\n")


def _read(paths: Sequence[Path], note: Callable[[str], None]) -> tuple[list[Record], list[Record]]:
    records, left_out = own_records(paths, note)
    if not records:
        records, left_out = own_records(published_below(paths), note)
        return records or require_records(paths, lambda _: None), left_out
    for folder in published_below(paths):
        note(f"The published runs are not shown. To see them, name {folder}.")
    return records, left_out


def _own_files(path: Path, *suffixes: str) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = (file for suffix in suffixes for file in path.rglob(f"*{suffix}"))
    return sorted(file for file in found if _PUBLISHED not in file.relative_to(path).parts)
