"""The engine for uncertain coefficients with one norm, on few variables."""
