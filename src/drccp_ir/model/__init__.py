"""What the user states, validated."""
