"""Processes and executors. Nothing here knows of optimisation."""
