"""Prints the targets beside their measurements: python benchmarks/targets.py [SECTION ...]

A section is a module of this folder with a function `targets`. All run if none is named.
"""

import importlib
import sys
import warnings

from lyapbench import ConvergenceWarning

SECTIONS = (
    "break_even",
    "equal_error",
    "wide",
    "compact",
    "regression",
    "memory",
    "start_up",
    "sample_cost",
    "busy",
    "reduce",
    "petsc",
)


def main(sections: list[str]) -> None:
    if unknown := set(sections) - set(SECTIONS):
        sys.exit(f"There is no section {min(unknown)}. Choose from: {', '.join(SECTIONS)}.")
    warnings.simplefilter("ignore", ConvergenceWarning)  # each section judges its results itself
    if not sections:
        print("# Targets\n\nTimes are medians, with the least and the largest sample in brackets.\n")
    for section in sections or SECTIONS:
        try:
            print(importlib.import_module(section).targets(), flush=True)
        except ModuleNotFoundError as error:
            print(f"## {section}\n\nNot run: {error.name} is not installed.\n")


if __name__ == "__main__":
    main(sys.argv[1:])
