"""The stages of a fit. Each skips what its checkpoint already holds."""
