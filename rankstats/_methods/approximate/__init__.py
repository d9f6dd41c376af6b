"""Smooth formulas for any law. docs/formulas.md writes them out."""
