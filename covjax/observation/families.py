"""Log-probabilities of counts, split into the part that a model moves and a constant."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from covjax.numerics import polynomial

Family = Literal[
    "negative_binomial",
    "linear_negative_binomial",
    "poisson",
    "binomial",
    "beta_binomial",
    "lognormal",
]
PROPORTIONS: tuple[Family, ...] = ("binomial", "beta_binomial")
DISPERSED: tuple[Family, ...] = ("negative_binomial", "linear_negative_binomial", "beta_binomial")
Values = Float[Array, "*observation"]
_RAISE = 8
_NO_DISPERSION = 1e-15
_FACTORS = np.poly(-np.arange(_RAISE))
"""The coefficients of x (x + 1) ... (x + 7)."""


def log_constant(family: Family, count: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The term that depends on the data alone."""
    if family == "lognormal":
        return -np.log(total * np.sqrt(2 * np.pi))
    if family in PROPORTIONS:
        rest = special.gammaln(total + 1) - special.gammaln(total - count + 1)
        return rest - special.gammaln(count + 1)
    return -special.gammaln(count + 1)


def log_kernel(
    family: Family, count: Values, total: Values, expected: Values, dispersion: Values
) -> Values:
    """The log-probability less `log_constant`. `expected` is a mean, or a probability.

    The beta-binomial's shapes add up to 1 / dispersion − 1. For the lognormal, `total` is the
    known standard deviation of the count's logarithm, and the density is that logarithm's.
    """
    if family == "lognormal":
        return -0.5 * (jnp.log(count / expected) / total) ** 2
    if family == "poisson":
        return count * jnp.log(expected) - expected
    if family == "binomial":
        return count * jnp.log(expected) + (total - count) * jnp.log1p(-expected)
    if family != "beta_binomial":
        size, odds = _size_and_odds(family, expected, dispersion)
        return _log_rising(size, count) + count * jnp.log(odds) - (count + size) * jnp.log1p(odds)
    size = 1 / _above_zero(dispersion) - 1
    # Stacked, the two outcomes compile as one.
    count, total, expected, _ = jnp.broadcast_arrays(count, total, expected, size)
    outcomes = _log_rising(
        jnp.stack([expected, 1 - expected]) * size, jnp.stack([count, total - count])
    )
    return outcomes[0] + outcomes[1] - _log_rising(size, total)


def _above_zero(dispersion: Any) -> Any:
    """In place of 0, a dispersion so small that it gives the Poisson or binomial limit."""
    return dispersion + (dispersion == 0) * _NO_DISPERSION


def _size_and_odds(family: Family, mean: Any, dispersion: Any) -> tuple[Any, Any]:
    dispersion = _above_zero(dispersion)
    if family == "linear_negative_binomial":
        return mean / dispersion, dispersion
    return 1 / dispersion, mean * dispersion


def count_variance(family: Family, mean: Any, dispersion: Any) -> Any:
    """The mean, plus dispersion × mean² for the negative binomial or × mean for the linear one."""
    return mean * (1 + _size_and_odds(family, mean, dispersion)[1]) if family in DISPERSED else mean


def link(family: Family, expected: Values, total: Any = 1) -> Values:
    """The logarithm of a count, or the logit of a proportion."""
    return jnp.log(expected / (total - expected) if family in PROPORTIONS else expected)


def unlink(family: Family, linked: Values) -> Values:
    return jax.nn.sigmoid(linked) if family in PROPORTIONS else jnp.exp(linked)


def information(family: Family, total: Values, expected: Values, dispersion: Values) -> Values:
    """What an observation tells of its `link`: the inverse of its variance on that scale."""
    if family == "lognormal":
        return 1 / total**2
    if family in PROPORTIONS:
        excess = (total - 1) * dispersion if family in DISPERSED else 0
        return total * expected * (1 - expected) / (1 + excess)
    return expected**2 / count_variance(family, expected, dispersion)


@jax.custom_jvp
def _log_rising(start: Values, terms: Values) -> Values:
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


@_log_rising.defjvp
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
    return _log_rising(start, terms), slope * tangents[0]


def draw(
    family: Family,
    generator: np.random.Generator,
    total: np.ndarray,
    expected: np.ndarray,
    dispersion: np.ndarray,
) -> np.ndarray:
    """Counts as they might be observed."""
    if family == "lognormal":
        return np.maximum(np.rint(generator.lognormal(np.log(expected), total)), 1)
    if family == "beta_binomial":
        size = 1 / _above_zero(dispersion) - 1
        expected = generator.beta(expected * size, (1 - expected) * size)
    elif family in DISPERSED:
        expected = generator.gamma(*_size_and_odds(family, expected, dispersion))
    if family in PROPORTIONS:
        return generator.binomial(total.astype(np.int64), expected)
    # NumPy refuses a mean near the largest integer, which a wild draw can have.
    return generator.poisson(np.minimum(np.nan_to_num(expected), 1e15))
