"""Binomial and Poisson quantiles without branches or loops, in single precision.

Below a mean of 3 the distribution's first terms are summed. Above, the quantile is the normal
one with Cornish-Fisher corrections (Giles and Beentjes 2024, "Approximation of an inverse of the
incomplete beta function"). Every cell computes both, so the work vectorises on any device.

A CPU spends its time here waiting on chains of dependent operations, so the chains are kept
short, each method has a loop of its own, and there is no logarithm or exponential.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Float32, UInt32

from covjax.compiling.elementwise import own_loop

Cells = Float32[Array, "*cells"]

_SMALL_MEAN = 3.0
_TERMS = 12
# A least-squares fit of z / (1 - 2u) in the eighth root of u(1 - u), highest power first.
_NORMAL = (-14.974672, 47.805947, -58.985756, 37.85316, -17.944022, 7.0422322)


def uniform(bits: UInt32[Array, "*cells"]) -> Cells:
    """A uniform that keeps 31 bits near 0, where rare events are decided, and is never 0."""
    return (bits >> 1).astype(jnp.int32).astype(jnp.float32) * 2.0**-31 + 2.0**-32


def normal_quantile(above: Cells, below: Cells) -> Cells:
    """The normal quantile with these two tail areas, each of which is accurate when small."""
    fourth_root = jnp.sqrt(jnp.sqrt(above * below))
    root = jnp.sqrt(fourth_root)
    odd = (_NORMAL[0] * fourth_root + _NORMAL[2]) * fourth_root + _NORMAL[4]
    even = (_NORMAL[1] * fourth_root + _NORMAL[3]) * fourth_root + _NORMAL[5]
    return (below - above) * (odd * root + even)


def _summed(above: Cells, mean: Cells, p: Cells) -> Cells:
    """The count whose upper tail holds `above`.

    Terms are relative to that of zero, which stays out of the sums: it would round away the
    chance of a rare event.
    """
    scale = 1 / (1 - p)
    odds = p * scale
    term = mean * scale
    rise = term + odds
    sums = [term]
    for count in range(2, _TERMS + 1):
        term = term * (rise * (1 / count) - odds)
        sums.append(sums[-1] + term)
    total = sums.pop()
    level = (total - above) - above * total
    return _rank(level, [jnp.zeros_like(level), *sums])


def _rank(level: Cells, rising: list[Cells]) -> Cells:
    """How many of these lie below the level, by bisection."""
    rank = jnp.zeros_like(level)
    while rising:
        half = 1 << (len(rising).bit_length() - 1)
        passed, upper = rising[half - 1] < level, rising[half:]
        rank += jnp.where(passed, np.float32(half), 0)
        rising = [
            jnp.where(passed, upper[place] if place < len(upper) else jnp.inf, lower)
            for place, lower in enumerate(rising[: half - 1])
        ]
    return rank


def _deviation(z: Cells, mean: Cells, p: Cells) -> Cells:
    """How far the quantile lies from the mean, before it is rounded down."""
    spread = p * (1 - p)
    skew = 1 - 2 * p
    variance = mean * (1 - p)
    sd = jnp.sqrt(variance)
    square = z * z
    second = (p * (1 / 3) + 1 / 3) + (skew * (1 / 6)) * square
    third = (spread * (14 / 72) - 2 / 72) - (spread * (2 / 72) + 1 / 72) * square
    fourth = skew * (2 + spread) * ((square * (3 / 1620) + 7 / 1620) * square - 16 / 1620)
    return (sd * z + second) + (sd * z * third + fourth) / variance


@own_loop
def _small_count(bits: UInt32[Array, "*cells"], mean: Cells, signed: Cells) -> Cells:
    return _summed(uniform(bits), mean, jnp.abs(signed))


@own_loop
def _large_deviation(bits: UInt32[Array, "*cells"], mean: Cells, signed: Cells) -> Cells:
    deviation = _deviation(normal_quantile(uniform(bits), uniform(~bits)), mean, jnp.abs(signed))
    return jnp.where(deviation < -mean, -mean, deviation)


def _quantile(
    bits: UInt32[Array, "*cells"], mean: Cells, signed: Cells, like: Float[Array, "*cells"]
) -> Float[Array, "*cells"]:
    """A binomial count with a chance of |signed|, at most a half; 0 gives the Poisson."""
    bits, mean, signed = jnp.broadcast_arrays(bits, mean, signed)
    small = mean < _SMALL_MEAN
    start = jnp.where(small, _small_count(bits, mean, signed), mean)
    deviation = jnp.where(small, 0, _large_deviation(bits, mean, signed))
    # Single precision cannot hold every count above 2^24, so the last sum is at full width.
    return jnp.floor(start.astype(like.dtype) + deviation.astype(like.dtype))


def signed_probability(p: Float[Array, "*cells"]) -> Cells:
    """p up to a half, and p - 1 above, so that single precision is as good near 1 as near 0."""
    return jnp.where(p > 0.5, jnp.minimum(p - 1, -1e-30), jnp.maximum(p, 0)).astype(jnp.float32)


def binomial_quantile(
    bits: UInt32[Array, "*cells"], signed: Cells, n: Float[Array, "*cells"]
) -> Float[Array, "*cells"]:
    """Binomial counts, each from one word of random bits. A fraction in `n` moves by its mean."""
    whole = jnp.floor(jnp.abs(n))
    p = jnp.abs(signed)
    count = _quantile(bits, whole.astype(jnp.float32) * p, signed, n)
    count = jnp.where(count > whole, whole, count) + (n - whole) * p.astype(n.dtype)
    return jnp.where(signed < 0, n - count, count)


def poisson_quantile(
    bits: UInt32[Array, "*cells"], mean: Float[Array, "*cells"]
) -> Float[Array, "*cells"]:
    """Poisson counts, each from one word of random bits."""
    return _quantile(bits, mean.astype(jnp.float32), jnp.zeros((), jnp.float32), mean)
