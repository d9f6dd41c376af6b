"""The public tests. Each checks its arguments, and says how its data are ranked and posed."""
