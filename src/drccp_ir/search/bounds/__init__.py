"""Bounds that serve every engine."""
