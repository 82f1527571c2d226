"""Small models of a large one: the projection that they share, `reduce` and `compact`."""
