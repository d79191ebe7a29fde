"""Text, names and numbers, as all readers need them."""
