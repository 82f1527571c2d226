"""The exceptions and warnings that every layer shares."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class NotEnoughMemory(InputError):
    """The input is sound, but the work on it would not fit in this machine. A suite skips such a run."""


class DownloadError(RuntimeError):
    """A file could not be fetched. The message gives its URL and where to put it by hand."""


class ConvergenceWarning(UserWarning):
    """The returned factor does not meet the tolerance; its `status` says why."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a misspelt name, with the nearest known one and the whole list."""
    choices = list(known)
    spellings = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), spellings, n=1)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}.")
