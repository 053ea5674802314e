"""Fitting a problem, and the folder that keeps the result."""
