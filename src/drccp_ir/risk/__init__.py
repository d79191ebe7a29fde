"""Functions of plain arrays: distances, membership and worst cases. No solver is used here."""
