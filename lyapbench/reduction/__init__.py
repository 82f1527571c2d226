"""Small models of a large one: one projection, which is then balanced and truncated or kept as it is."""
