"""How a long call says what it is doing. The commands show these lines, and a program can log them."""

import logging

STAGES = logging.getLogger("lyapbench.stages")


def report_stage(text: str) -> None:
    """Log the work that is about to start, or how far it has come, at the level INFO."""
    STAGES.info(text)
