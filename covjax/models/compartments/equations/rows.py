"""Picking and adding up an array's rows by fixed indices."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from covjax.compiling.sparse import mix

Rows = Float[Array, "row *cell"]


def take(array: Rows, rows: Int[np.ndarray, " taken"]) -> Float[Array, "taken *cell"]:
    if len(rows) and (np.diff(rows) == 1).all():
        return array[rows[0] : rows[-1] + 1]
    return mix(rows[:, None] == np.arange(len(array)), array)


def put(array: Rows, rows: Int[np.ndarray, " given"], values: Float[Array, "given *cell"]) -> Rows:
    """The array, with these rows replaced."""
    if not len(rows):
        return array
    replaced = np.isin(np.arange(len(array)), rows).reshape(-1, *[1] * (array.ndim - 1))
    return jnp.where(replaced, add_up(values, rows, len(array)), array)


def add_up(array: Rows, into: Int[np.ndarray, " row"], size: int) -> Float[Array, "size *cell"]:
    """Add each row to the one that `into` names. A negative index drops it."""
    return mix(np.arange(size)[:, None] == into, array)
