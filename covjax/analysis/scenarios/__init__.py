"""What would have happened, or would happen, under other policies."""
