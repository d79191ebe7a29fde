"""Reading tables of samples."""
