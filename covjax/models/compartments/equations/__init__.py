"""Compartments and flows as a user writes them, stacked into a few arrays with an axis of ages."""
