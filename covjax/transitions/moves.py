"""The ways a count can move. A model's step is written once, and handed one of them."""

from collections.abc import Sequence
from typing import Literal, Protocol, get_args

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, UInt32

from covjax.compiling.elementwise import own_kernel
from covjax.errors import InputError, unknown
from covjax.transitions.continuous import standard_gamma, standard_normal
from covjax.transitions.inversion import binomial_quantile, poisson_quantile, signed_probability
from covjax.transitions.uniforms import random_bits, seed_from

Sampler = Literal["fast", "exact"]
Counts = Float[Array, "*cells"]
Probability = Float[ArrayLike, "*#cells"]

_LEVELS = 256
_fast_binomial = own_kernel(binomial_quantile)
_fast_poisson = own_kernel(poisson_quantile)
_fast_gamma = own_kernel(standard_gamma)


class Moves(Protocol):
    """How many people move. Probabilities broadcast to the shape of the counts."""

    random: bool

    def binomial(self, n: Counts, p: Probability) -> Counts:
        """Those of `n` who move, each with probability `p`."""

    def branch(self, n: Counts, probabilities: Sequence[Probability]) -> list[Counts]:
        """Share `n` among branches, with the rest last.

        Each probability is conditional on not having taken an earlier branch.
        """

    def poisson(self, mean: Counts) -> Counts:
        """Arrivals from outside."""

    def gamma(self, shape: Counts) -> Counts:
        """A factor whose mean is 1, and whose variance is 1 / shape."""

    def normal(self, like: Counts) -> Counts:
        """A standard normal for each cell."""


class _InTurn:
    """Branching as one binomial after another."""

    def binomial(self, n: Counts, p: Probability) -> Counts:
        raise NotImplementedError

    def branch(self, n: Counts, probabilities: Sequence[Probability]) -> list[Counts]:
        taken = []
        for p in probabilities:
            taken.append(self.binomial(n, p))
            n = n - taken[-1]
        return [*taken, n]


class _MeanMoves(_InTurn):
    random = False

    def binomial(self, n: Counts, p: Probability) -> Counts:
        return n * jnp.asarray(p, n.dtype)

    def poisson(self, mean: Counts) -> Counts:
        return mean

    def gamma(self, shape: Counts) -> Counts:
        return jnp.ones_like(shape)

    def normal(self, like: Counts) -> Counts:
        return jnp.zeros_like(like)


def _whole(n: Counts) -> Counts:
    """The people who can be drawn; what is left of a fractional count moves by its mean."""
    return jnp.floor(jnp.maximum(n, 0))


def _probability(p: Probability, n: Counts) -> Float[Array, "*#cells"]:
    """Rounding can leave a ratio of rates just outside the unit interval."""
    return jnp.clip(jnp.asarray(p, n.dtype), 0, 1)


class _FastMoves(_InTurn):
    random = True

    def __init__(self, key: PRNGKeyArray) -> None:
        self._seed = seed_from(key)
        self._used = 0

    def _bits(self, like: Counts) -> UInt32[Array, "cell *key"]:
        size = like.size // self._seed[0].size
        start, self._used = self._used, self._used + size
        return random_bits(self._seed, start, size)

    def binomial(self, n: Counts, p: Probability) -> Counts:
        signed = jnp.broadcast_to(signed_probability(jnp.asarray(p)), n.shape)
        return _fast_binomial(self._bits(n), signed, n)

    def poisson(self, mean: Counts) -> Counts:
        mean = jnp.asarray(mean)
        return _fast_poisson(self._bits(mean), mean)

    def gamma(self, shape: Counts) -> Counts:
        return _fast_gamma(self._bits(shape), shape) / shape

    def normal(self, like: Counts) -> Counts:
        return standard_normal(self._bits(like)).reshape(like.shape).astype(like.dtype)


def luck(key: PRNGKeyArray, weights: Float[Array, " draw"]) -> Float[Array, ""]:
    """About the weighted sum of the standard scores of the fast sampler's first draws.

    Their uniforms stand in for the scores, as whole numbers, since those add up in vectors.
    """
    unit = jnp.maximum(jnp.abs(weights).max(), 1e-30) / _LEVELS
    bits = random_bits(seed_from(key), 0, len(weights))
    scores = _LEVELS - (bits // (2**31 // _LEVELS)).astype(jnp.int32)
    total = (scores * jnp.round(weights / unit).astype(jnp.int32)).sum(dtype=jnp.int32)
    return total * unit * 3**0.5 / _LEVELS


class _ExactMoves:
    random = True

    def __init__(self, key: PRNGKeyArray) -> None:
        self._key = key
        self._calls = 0

    def _next_key(self) -> PRNGKeyArray:
        self._calls += 1
        return jax.random.fold_in(self._key, self._calls)

    def binomial(self, n: Counts, p: Probability) -> Counts:
        whole, p = _whole(n), _probability(p, n)
        drawn = jax.random.binomial(self._next_key(), whole, p, n.shape, n.dtype)
        return drawn + (n - whole) * p

    def branch(self, n: Counts, probabilities: Sequence[Probability]) -> list[Counts]:
        whole = _whole(n)
        conditional = [_probability(p, n) for p in probabilities]
        shares = jnp.stack(MEAN.branch(jnp.ones_like(n), conditional), axis=-1)
        drawn = jax.random.multinomial(self._next_key(), whole, shares, dtype=n.dtype)
        taken = []
        fraction = n - whole
        for index in range(len(conditional)):
            taken.append(jnp.minimum(drawn[..., index] + fraction * shares[..., index], n))
            n = n - taken[-1]
        return [*taken, n]

    def poisson(self, mean: Counts) -> Counts:
        mean = jnp.asarray(mean)
        return jax.random.poisson(self._next_key(), mean).astype(mean.dtype)

    def gamma(self, shape: Counts) -> Counts:
        return jax.random.gamma(self._next_key(), shape, dtype=shape.dtype) / shape

    def normal(self, like: Counts) -> Counts:
        return jax.random.normal(self._next_key(), like.shape, like.dtype)


MEAN: Moves = _MeanMoves()
"""Every count moves by its expectation, which can be differentiated."""


def random_moves(key: PRNGKeyArray, binomial: Sampler = "fast") -> Moves:
    """Moves by random draws. Each call of a method takes fresh randomness from `key`.

    Calls are counted as they are traced, so make one of these inside each step of a scan. The
    fast sampler also takes a row of keys, one for each place along the counts' last axis.
    """
    if binomial not in get_args(Sampler):
        raise InputError(unknown("binomial sampler", binomial, get_args(Sampler)))
    return _FastMoves(key) if binomial == "fast" else _ExactMoves(key)
