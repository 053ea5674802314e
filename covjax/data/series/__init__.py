"""Counts over time, from the layouts in which they are published."""
