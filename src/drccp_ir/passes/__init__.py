"""Pure functions from problems to programs, and from programs to programs."""
