"""Studies of the pathways model."""
