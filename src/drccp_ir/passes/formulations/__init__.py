"""Passes that turn a set into rows."""
