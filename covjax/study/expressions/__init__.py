"""Expressions: from their text to a graph of operations, and its values."""
