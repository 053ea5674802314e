"""Models that users write in Python."""
