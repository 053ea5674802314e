"""Logarithms of the normal's and the beta's probabilities, with their digits and their slopes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, gammaln

from covjax.numerics import polynomial
from covjax.observation.log_gamma import Values

LOG_ROOT_TAU = float(np.log(2 * np.pi) / 2)
_FAR, _NARROW = 25.0, 1e-4
_PAIRS = 100


def _mills(score: Values) -> Values:
    """The normal's tail beyond a score of 0 or more, times exp(score² / 2)."""
    near, far = jnp.minimum(score, _FAR + 1), jnp.where(score < _FAR, _FAR, score)
    series = polynomial([10395, -945, 105, -15, 3, -1, 1], 1 / far**2) / (far * np.sqrt(2 * np.pi))
    return jnp.where(score < _FAR, erfc(near / np.sqrt(2)) * jnp.exp(near**2 / 2) / 2, series)


def log_normal_between(middle: Values, half: Values) -> Values:
    """Of a standard normal's being within `half` of `middle`."""
    middle = jnp.abs(middle)
    near, far = middle - half, middle + half
    beyond, is_narrow = near > 0, half * (1 + middle) < _NARROW
    # What the two tails have in common is taken out, so that neither underflows.
    first = _mills(jnp.where(beyond, near, -near))
    second = _mills(far) * jnp.exp(jnp.where(beyond, -2 * middle * half, -(far**2) / 2))
    mass = jnp.where(beyond, first - second, 1 - first * jnp.exp(-(near**2) / 2) - second)
    wide = jnp.log(jnp.where(is_narrow, 2 * half, mass))
    narrow = ((middle * half) ** 2 - half**2) / 6 - middle**2 / 2 - LOG_ROOT_TAU
    return wide + jnp.where(is_narrow, narrow, jnp.where(beyond, -(near**2) / 2, 0))


def log_normal_below(score: Values) -> Values:
    low = score < 0
    tail = _mills(jnp.where(low, -score, score))
    mass = jnp.where(low, tail, 1 - tail * jnp.exp(-(score**2) / 2))
    return jnp.log(mass) - jnp.where(low, score**2 / 2, 0)


def log_beta_density(x: Values, a: Values, b: Values) -> Values:
    return (a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-x) + gammaln(a + b) - gammaln(a) - gammaln(b)


def log_beta_below(x: Values, a: Values, b: Values) -> Values:
    """By the continued fraction of DLMF 8.17.22, as JAX's own has no slope in the shapes."""
    turned = x > (a + 1) / (a + b + 2)
    x, a, b = jnp.where(turned, 1 - x, x), jnp.where(turned, b, a), jnp.where(turned, a, b)

    def outwards(rest: Values, m: Values) -> tuple[Values, None]:
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        return 1 + odd / (1 + even / rest), None

    fraction, _ = jax.lax.scan(outwards, jnp.ones_like(x), jnp.arange(_PAIRS - 1.0, -1, -1))
    tail = log_beta_density(x, a, b) + jnp.log(x * (1 - x) / (a * fraction))
    return jnp.where(turned, jnp.log(-jnp.expm1(jnp.minimum(tail, -1e-16))), tail)
