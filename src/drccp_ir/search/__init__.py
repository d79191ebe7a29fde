"""Finding points and proving bounds (see spec/search.md). Everything here runs in a worker."""
