"""Studies of the real-time model."""
