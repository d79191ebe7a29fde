"""Optimising over the convex pieces of a set."""
