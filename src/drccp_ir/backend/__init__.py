"""What a solver or a file format must offer, how it is found, and how it is tested."""
