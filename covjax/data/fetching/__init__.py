"""Downloading the public inputs of the built-in studies."""
