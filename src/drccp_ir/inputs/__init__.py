"""Readers for sample tables, models and solutions."""
