"""What applies A: a stencil, a sparse matrix, a transformed pencil or a user's callable."""
