"""Keeps a user's text from acting as anything but text in a terminal, a netlist or a spreadsheet."""

_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Return `text` as one line, without the control characters that a terminal or a format would act on."""
    return "".join(character if character.isprintable() else "?" for character in " ".join(text.split()))


def inert_cell(text: str) -> str:
    """Return the text as a CSV cell.

    A spreadsheet would run one that starts like a formula, so that gets an apostrophe.
    """
    text = printable(text)
    return "'" + text if text.startswith(_FORMULA_STARTS) else text
