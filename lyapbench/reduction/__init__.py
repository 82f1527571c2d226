"""Small models of a large one: one projection, which is then either balanced and truncated, or pruned."""
