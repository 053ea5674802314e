"""Arithmetic that several layers share."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Array


def polynomial(coefficients: Sequence[float] | np.ndarray, x: Array) -> Array:
    """Highest power first. Unlike `jnp.polyval` it is no loop, so it fuses with its neighbours."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total
