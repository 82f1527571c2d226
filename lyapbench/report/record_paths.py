"""Which records a path stands for: the user's own runs, before the published ones that lie beside them."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from lyapbench.bench.records import Record, load_records, require_records
from lyapbench.report.left_out import SUFFIX

_PUBLISHED = "published"


def chosen_records(paths: Sequence[Path], note: Callable[[str], None]) -> tuple[list[Record], list[Record]]:
    """The runs, and those that suites left out.

    A subfolder called `published` is passed over, unless it is named too or there is nothing else.
    """
    folders = [path for path in paths if path.is_dir()]
    published = [folder for path in folders for folder in _published_below(path)]
    left_out = [file for path in folders for file in path.rglob(f"*{SUFFIX}")]
    if not published:
        return require_records(paths, note), load_records(left_out, note)
    own = load_records([part for path in paths for part in _without(path, published)], note)
    if not own:
        return load_records(published, note) or require_records(paths, lambda _: None), load_records(
            left_out, note
        )
    for folder in published:
        if not any(path.resolve().is_relative_to(folder.resolve()) for path in paths):
            note(f"The published runs are not shown. To see them, name {folder}.")
            left_out = [file for file in left_out if not file.is_relative_to(folder)]
    return own, load_records(left_out, note)


def _published_below(path: Path) -> Iterator[Path]:
    return (folder for folder in path.rglob(_PUBLISHED) if folder.is_dir() and any(folder.rglob("*.json*")))


def _without(path: Path, folders: list[Path]) -> Iterator[Path]:
    """Files and folders that together hold the records of `path` outside `folders`."""
    if not any(path in folder.parents for folder in folders):
        yield path
        return
    for child in sorted(path.iterdir()):
        if child not in folders and (child.is_dir() or child.suffix in (".json", ".jsonl")):
            yield from _without(child, folders)
