"""Two lists of partial sums, and their join."""
