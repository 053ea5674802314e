"""The leading eigenvalue and eigenvector of a matrix with no negative entry, with gradients."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from covjax.models.arrays import ratio

_SQUARINGS = 8


def leading(
    matrix: Float[Array, "*case size size"],
) -> tuple[Float[Array, "*case"], Float[Array, "*case size"]]:
    """The spectral radius, and the right eigenvector that adds up to 1, from the 256th power."""
    power = matrix
    for _ in range(_SQUARINGS):
        power = ratio(power, power.sum((-2, -1), keepdims=True))
        power = power @ power
    vector = power.sum(-1)
    vector = ratio(vector, vector.sum(-1, keepdims=True))
    return jnp.einsum("...ij,...j->...", matrix, vector), vector
