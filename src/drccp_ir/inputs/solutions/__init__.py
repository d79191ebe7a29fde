"""Reading and writing solutions."""
