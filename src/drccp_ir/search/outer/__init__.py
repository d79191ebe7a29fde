"""The engine for right-hand uncertainty, unequal norms and large models."""
