"""Optimisers and samplers. They take functions, and import no model."""
