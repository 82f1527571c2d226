"""Which records a path stands for: the user's own runs, before the published ones that lie beside them."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from lyapbench.bench.records import Record, load_records, require_records
from lyapbench.errors import unknown_name
from lyapbench.report.left_out import SUFFIX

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

    from lyapbench.report.comparison.solver_names import shown_names, spellings  # This loads SciPy.

    shown = shown_names(records + left_out)

    def names_of(record: Record) -> set[str]:
        return {*spellings(record), shown[record.solver]}

    def chosen(runs: list[Record]) -> list[Record]:
        return [record for record in runs if set(solvers) & names_of(record)]

    for name in solvers:
        if not any(name in names_of(record) for record in records):
            raise unknown_name("solver", name, sorted({shown[record.solver] for record in records}))
    return chosen(records), chosen(left_out)


def _read(paths: Sequence[Path], note: Callable[[str], None]) -> tuple[list[Record], list[Record]]:
    folders = [path for path in paths if path.is_dir()]
    published = [folder for path in folders for folder in _published_below(path)]
    own = load_records((file for path in paths for file in _own_files(path, ".json", ".jsonl")), note)
    if not own:
        left_out = [file for folder in folders for file in folder.rglob(f"*{SUFFIX}")]
        records = load_records(published, note) or require_records(paths, lambda _: None)
        return records, load_records(left_out, note)
    for folder in published:
        if not any(path.resolve().is_relative_to(folder.resolve()) for path in paths):
            note(f"The published runs are not shown. To see them, name {folder}.")
    return own, load_records((file for folder in folders for file in _own_files(folder, SUFFIX)), note)


def _published_below(path: Path) -> Iterator[Path]:
    return (folder for folder in path.rglob(_PUBLISHED) if folder.is_dir() and any(folder.rglob("*.json*")))


def _own_files(path: Path, *suffixes: str) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = (file for suffix in suffixes for file in path.rglob(f"*{suffix}"))
    return sorted(file for file in found if _PUBLISHED not in file.relative_to(path).parts)
