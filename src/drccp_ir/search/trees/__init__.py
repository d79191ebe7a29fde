"""Strategies that branch."""
