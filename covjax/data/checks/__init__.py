"""Warnings of what looks wrong in values that were validly read."""
