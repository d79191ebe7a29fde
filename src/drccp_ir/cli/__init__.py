"""The drccp command."""
