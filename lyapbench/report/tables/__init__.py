"""Experiments as tables: the layouts, and the formats that draw them."""
