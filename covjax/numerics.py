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


def quotient(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """`part / whole`, and NaN where there is no whole."""
    return part / np.where(whole > 1e-200, whole, np.nan)


def nearest_whole(x: np.ndarray | float) -> np.ndarray:
    """To the nearest whole number, with halves going up."""
    return np.floor(np.asarray(x) + 0.5)
