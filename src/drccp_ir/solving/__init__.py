"""The public calls that solve, compile and write, and their results."""
