"""Predictions against what was observed."""
