"""The ratio of two gamma functions, which the negative binomial and the beta-binomial need."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from covjax.numerics import polynomial

Values = Float[Array, "*observation"]
_RAISE = 8
_FACTORS = np.poly(-np.arange(_RAISE))
"""The coefficients of x (x + 1) ... (x + 7)."""


@jax.custom_jvp
def log_rising(start: Values, terms: Values) -> Values:
    """log Γ(start + terms) − log Γ(start), to about 1e-12.

    Stirling's series, after raising both arguments by 8. It compiles and runs several times as
    fast as two calls of `gammaln`, and keeps its digits when `start` is huge.
    """

    def correction(x: Values) -> Values:
        inverse = 1 / x
        return inverse * polynomial([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], inverse**2)

    low, high = start + _RAISE, start + terms + _RAISE
    stirling = (low - 0.5) * jnp.log1p(terms / low) + terms * (jnp.log(high) - 1)
    raised = jnp.log(polynomial(_FACTORS, start + terms) / polynomial(_FACTORS, start))
    return stirling + correction(high) - correction(low) - raised


@log_rising.defjvp
def _log_rising_slope(primals: tuple[Values, Values], tangents: tuple[Values, Values]) -> tuple:
    def digamma_less_log(x: Values) -> Values:
        inverse = 1 / (x + _RAISE)
        series = polynomial([1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12], inverse**2)
        raised = polynomial(np.polyder(_FACTORS), x) / polynomial(_FACTORS, x)
        return -inverse * (0.5 + inverse * series) - raised

    # Counts are data, and have no tangent.
    start, terms = primals
    slope = jnp.log1p(terms / (start + _RAISE))
    slope += digamma_less_log(start + terms) - digamma_less_log(start)
    return log_rising(start, terms), slope * tangents[0]
