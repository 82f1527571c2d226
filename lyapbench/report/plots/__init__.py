"""Figures in one style, and how they are saved."""
