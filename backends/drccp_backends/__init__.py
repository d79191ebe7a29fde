"""The solver backends and file writers that ship with drccp-ir (see spec/backends.md)."""
