"""Compact thermal models: building, saving, loading and exporting them. docs/compact.md describes them."""
