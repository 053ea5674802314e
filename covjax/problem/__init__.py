"""A model, a study and data, as a density."""
