"""The hypothesis tests and their results."""
