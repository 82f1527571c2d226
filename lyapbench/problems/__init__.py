"""Generators and loaders that turn problems/*.toml into equations."""
