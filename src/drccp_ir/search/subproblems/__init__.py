"""The problems that strategies hand to a solver, or to the batched dual simplex."""
