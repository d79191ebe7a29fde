"""Choosing a radius from data."""
