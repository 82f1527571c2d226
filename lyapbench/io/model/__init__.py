"""Turning arrays into a model: deciding which is A, E, B, C or D, and what a table stands for."""
