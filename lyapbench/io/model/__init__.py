"""From arrays to a model: which of them is A, E, B or C, and what a table stands for."""
