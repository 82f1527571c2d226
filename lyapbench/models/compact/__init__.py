"""Compact thermal models, which are right at every time and for any cooling, and their exports."""
