"""Normal and gamma draws without branches or loops, in single precision."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, UInt32

from covjax.transitions.inversion import Cells, uniform
from covjax.transitions.uniforms import further_bits

_TRIES = 3
"""Each is accepted 95 times in 100 or more. If none is, the draw is about the median."""


def standard_normal(bits: UInt32[Array, "*cells"]) -> Cells:
    below, above = uniform(bits), uniform(~bits)
    score = jax.scipy.special.ndtri(jnp.minimum(below, above))
    return jnp.where(below < above, score, -score)


def standard_gamma(bits: UInt32[Array, "*cells"], shape: Float[Array, "*cells"]) -> Cells:
    """By Marsaglia and Tsang's method (2000), from a shape that is 1 larger."""
    shape = shape.astype(jnp.float32)
    d = shape + 2 / 3
    c, drawn = jax.lax.rsqrt(9 * d), d
    for number in range(_TRIES):
        z = standard_normal(further_bits(bits, 2 * number))
        w = jnp.maximum(c * z, -1)
        # Their test, in a form that keeps its digits when the shape is large.
        bound = z * z / 2 + d * (3 * (jnp.log1p(w) - w) - w * w * (3 + w))
        is_accepted = jnp.log(uniform(further_bits(bits, 2 * number + 1))) < bound
        drawn = jnp.where(is_accepted, d * (1 + w) ** 3, drawn)
    return drawn * jnp.exp(jnp.log(uniform(bits)) / shape)
