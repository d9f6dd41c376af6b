"""Guaranteed lower and upper bounds on a tail, where the exact value is out of reach.

A law is made cheap either by smoothing it or by rounding its scores, and the effect of that is
bounded. Read cases.py first. docs/derivations.md proves the bounds, in D28 to D30.
"""
