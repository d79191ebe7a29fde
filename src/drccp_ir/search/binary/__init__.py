"""The engine for integer variables in the chance rows."""
