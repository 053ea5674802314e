"""The epidemic models, as pure functions of arrays."""
