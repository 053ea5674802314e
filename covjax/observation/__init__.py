"""Streams of observations and their distributions."""
