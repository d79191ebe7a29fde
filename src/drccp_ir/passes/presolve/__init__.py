"""Passes that change units, bounds and coefficients, and keep the set."""
