"""Normal and gamma draws without branches or loops, in single precision."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, UInt32

from covjax.compiling.elementwise import own_loop
from covjax.transitions.inversion import Cells, normal_quantile, uniform
from covjax.transitions.uniforms import further_bits

_RAISED = 3


def standard_normal(bits: UInt32[Array, "*cells"]) -> Cells:
    below, above = uniform(bits), uniform(~bits)
    score = jax.scipy.special.ndtri(jnp.minimum(below, above))
    return jnp.where(below < above, score, -score)


def standard_gamma(bits: UInt32[Array, "*cells"], shape: Float[Array, "*cells"]) -> Cells:
    """The Cornish-Fisher quantile of a larger shape, which powers of uniforms bring down."""
    shape = shape.astype(jnp.float32)
    return _of_a_large_shape(bits, shape + _RAISED) * _lowering(bits, shape)


@own_loop
def _of_a_large_shape(bits: UInt32[Array, "*cells"], shape: Cells) -> Cells:
    z, step = normal_quantile(uniform(bits), uniform(~bits)), jax.lax.rsqrt(shape)
    square = z * z
    fifth = z * ((9 * square + 256) * square - 433) * (1 / 38_880)
    fourth = (16 - (3 * square + 7) * square) * (1 / 810)
    rest = z * (square - 7) * (1 / 36) + step * (fourth + step * fifth)
    return jnp.maximum(shape + (shape * step * z + (square - 1) * (1 / 3) + step * rest), 1e-3)


@own_loop
def _lowering(bits: UInt32[Array, "*cells"], shape: Cells) -> Cells:
    logs = [jnp.log(uniform(further_bits(bits, k))) / (shape + k) for k in range(_RAISED)]
    return jnp.exp(sum(logs))
