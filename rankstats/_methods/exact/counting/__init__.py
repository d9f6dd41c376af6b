"""Recurrences that count the outcomes at every point up to the one asked for."""
