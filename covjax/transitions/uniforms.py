"""Cheap random bits: a keyed hash of a counter, a few integer operations for each draw."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, UInt32

Seed = tuple[UInt32[Array, "*key"], UInt32[Array, "*key"]]

_GOLDEN = 0x9E3779B9
# The multipliers and shifts of Wellons's three-round integer hash (public domain).
_MULTIPLIERS = np.uint32(0xED5AD4BB), np.uint32(0xAC4C1B51), np.uint32(0x31848BAB)


def _hash(word: UInt32[Array, "*cells"], salt: UInt32[Array, "*key"]) -> UInt32[Array, "*cells"]:
    word = (word ^ (word >> 17)) * _MULTIPLIERS[0]
    word = (word ^ (word >> 11) ^ salt) * _MULTIPLIERS[1]
    return (word ^ (word >> 15)) * _MULTIPLIERS[2]


def seed_from(key: PRNGKeyArray) -> Seed:
    """Two well-mixed words, since keys made from small integers differ in only a few bits."""
    words = jnp.moveaxis(jax.random.key_data(key), -1, 0)
    first = _hash(words[-1] + np.uint32(_GOLDEN), words[0])
    return first, _hash(words[0] + np.uint32(_GOLDEN), first)


def random_bits(seed: Seed, start: int, size: int) -> UInt32[Array, "cell *key"]:
    """`size` words of each seed's stream, from position `start`."""
    position = jax.lax.broadcasted_iota(jnp.uint32, (size, *seed[0].shape), 0) + np.uint32(start)
    return _hash(position + seed[0], seed[1])


def further_bits(bits: UInt32[Array, "*cells"], number: int) -> UInt32[Array, "*cells"]:
    """For a draw that needs several words."""
    return _hash(bits + np.uint32(_GOLDEN * (number + 1) % 2**32), bits >> 16)
