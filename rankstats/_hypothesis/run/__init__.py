"""From prepared rows to p-values: what all the tests share."""
