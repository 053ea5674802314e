"""Spreading a series over the times that follow."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def delayed(
    kernel: Float[Array, "delay"], series: Float[Array, "time group"]
) -> Float[Array, "time group"]:
    """The sum over k of `kernel[k]` × the series k earlier, before which it was 0.

    It is a matrix product over blocks as long as the kernel. Unlike an FFT, that keeps the digits
    of a value that is tiny beside the peak.
    """
    length = len(series)
    size = min(len(kernel), length)
    blocks = -(-length // size)
    padded = jnp.pad(series, ((size, blocks * size - length), (0, 0))).reshape(blocks + 1, size, -1)
    windows = jnp.concatenate([padded[:-1], padded[1:]], axis=1)
    # Rows one shorter than what is tiled each start one place further on.
    row = jnp.pad(kernel[:size][::-1], (1, size))
    bands = jnp.tile(row, size)[: 2 * size * size].reshape(size, 2 * size)
    return (bands @ windows).reshape(blocks * size, -1)[:length]
