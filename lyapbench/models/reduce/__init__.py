"""Balanced truncation, to the fewest states for a bound on the error."""
