"""Experiments as tables: the layouts, and the formats that draw them."""

FORMATS = ("text", "markdown", "latex", "csv")
