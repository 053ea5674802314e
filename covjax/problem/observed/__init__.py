"""A study's streams and a region's observations, as the arrays of a likelihood."""
