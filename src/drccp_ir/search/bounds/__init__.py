"""Strategies that prove bounds without branching."""
