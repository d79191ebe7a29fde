"""Passes for norms, cones and squares."""
