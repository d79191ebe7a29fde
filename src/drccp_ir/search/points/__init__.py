"""Strategies that find points."""
