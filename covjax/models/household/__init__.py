"""Studies of the household model."""
