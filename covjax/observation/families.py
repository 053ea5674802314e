"""The distributions that an observation can have. Each is one record in `FAMILIES`.

A family's functions take the value observed; what the data give beside it, such as the number
tested; the model's mean or probability; and the stream's dispersion.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator
from scipy import special

from covjax.observation.log_gamma import Values, log_rising

_NO_DISPERSION = 1e-15


@dataclass(frozen=True)
class Family:
    log_constant: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """The part of the log-probability that depends on the data alone."""
    log_kernel: Callable[[Values, Values, Values, Values], Values]
    """The rest of it."""
    variance: Callable[[Any, Any, Any], Any]
    """Of a count, or of a proportion's share."""
    draw: Callable[[Generator, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    given: Literal["total", "log_sd"] | None = None
    """The column of the data that it needs beside the count."""
    is_proportion: bool = False
    is_dispersed: bool = False
    is_whole: bool = True
    """Whether what is observed must be a whole number."""
    most_dispersion: float | None = None
    swamping: float | None = None
    """The dispersion beyond which the likeliest count is 0, or a share is as good as unknown."""

    def link(self, expected: Values, total: Any = 1) -> Values:
        """The logarithm of a count, or the logit of a proportion."""
        return jnp.log(expected / (total - expected) if self.is_proportion else expected)

    def unlink(self, linked: Values) -> Values:
        return jax.nn.sigmoid(linked) if self.is_proportion else jnp.exp(linked)

    def information(self, given: Values, expected: Values, dispersion: Values) -> Values:
        """What an observation tells of its `link`: the inverse of its variance on that scale."""
        slope = expected * (1 - expected) if self.is_proportion else expected
        return slope**2 / self.variance(given, expected, dispersion)


def _count_constant(count: np.ndarray, _: np.ndarray) -> np.ndarray:
    return -special.gammaln(count + 1)


def _poisson_kernel(count: Values, _: Values, mean: Values, __: Values) -> Values:
    return count * jnp.log(mean) - mean


def _poisson_variance(_: Any, mean: Any, __: Any) -> Any:
    return mean


def _poisson_draw(generator: Generator, _: Any, mean: np.ndarray, __: Any = None) -> np.ndarray:
    # NumPy refuses a mean near the largest integer, which a wild draw can have.
    return generator.poisson(np.minimum(np.nan_to_num(mean), 1e15))


def _above_zero(dispersion: Any) -> Any:
    """In place of 0, a dispersion so small that it gives the Poisson or binomial limit."""
    return dispersion + (dispersion == 0) * _NO_DISPERSION


def _negative_kernel(count: Values, _: Values, mean: Values, dispersion: Values) -> Values:
    dispersion = _above_zero(dispersion)
    return _by_size_and_odds(count, 1 / dispersion, mean * dispersion)


def _negative_variance(_: Any, mean: Any, dispersion: Any) -> Any:
    return mean * (1 + mean * _above_zero(dispersion))


def _negative_draw(generator: Generator, _: Any, mean: Any, dispersion: Any) -> np.ndarray:
    dispersion = _above_zero(dispersion)
    return _poisson_draw(generator, None, generator.gamma(1 / dispersion, mean * dispersion))


def _linear_kernel(count: Values, _: Values, mean: Values, dispersion: Values) -> Values:
    dispersion = _above_zero(dispersion)
    return _by_size_and_odds(count, mean / dispersion, dispersion)


def _linear_variance(_: Any, mean: Any, dispersion: Any) -> Any:
    return mean * (1 + _above_zero(dispersion))


def _linear_draw(generator: Generator, _: Any, mean: Any, dispersion: Any) -> np.ndarray:
    dispersion = _above_zero(dispersion)
    return _poisson_draw(generator, None, generator.gamma(mean / dispersion, dispersion))


def _by_size_and_odds(count: Values, size: Values, odds: Values) -> Values:
    return log_rising(size, count) + count * jnp.log(odds) - (count + size) * jnp.log1p(odds)


def _choose(count: np.ndarray, total: np.ndarray) -> np.ndarray:
    rest = special.gammaln(total + 1) - special.gammaln(total - count + 1)
    return rest - special.gammaln(count + 1)


def _binomial_kernel(count: Values, total: Values, share: Values, _: Values) -> Values:
    return count * jnp.log(share) + (total - count) * jnp.log1p(-share)


def _binomial_variance(total: Any, share: Any, _: Any = None) -> Any:
    return share * (1 - share) / total


def _binomial_draw(generator: Generator, total: Any, share: Any, _: Any = None) -> np.ndarray:
    return generator.binomial(total.astype(np.int64), share)


def _beta_binomial_kernel(
    count: Values, total: Values, share: Values, dispersion: Values
) -> Values:
    """The beta's shapes add up to 1 / dispersion − 1."""
    size = 1 / _above_zero(dispersion) - 1
    # Stacked, the two outcomes compile as one.
    count, total, share, _ = jnp.broadcast_arrays(count, total, share, size)
    outcomes = log_rising(jnp.stack([share, 1 - share]) * size, jnp.stack([count, total - count]))
    return outcomes[0] + outcomes[1] - log_rising(size, total)


def _beta_binomial_variance(total: Any, share: Any, dispersion: Any) -> Any:
    return _binomial_variance(total, share) * (1 + (total - 1) * dispersion)


def _beta_binomial_draw(generator: Generator, total: Any, share: Any, dispersion: Any) -> Any:
    size = 1 / _above_zero(dispersion) - 1
    return _binomial_draw(generator, total, generator.beta(share * size, (1 - share) * size))


def _lognormal_constant(_: np.ndarray, log_sd: np.ndarray) -> np.ndarray:
    return -np.log(log_sd * np.sqrt(2 * np.pi))


def _lognormal_kernel(value: Values, log_sd: Values, median: Values, _: Values) -> Values:
    """The density is that of the value's logarithm."""
    return -0.5 * (jnp.log(value / median) / log_sd) ** 2


def _lognormal_variance(log_sd: Any, median: Any, _: Any) -> Any:
    return (median * log_sd) ** 2


def _lognormal_draw(generator: Generator, log_sd: Any, median: Any, _: Any) -> np.ndarray:
    return np.maximum(np.rint(generator.lognormal(np.log(median), log_sd)), 1)


_BINOMIAL = Family(_choose, _binomial_kernel, _binomial_variance, _binomial_draw, "total", True)
FAMILIES = {
    "negative_binomial": Family(
        *(_count_constant, _negative_kernel, _negative_variance, _negative_draw),
        is_dispersed=True,
        swamping=1.0,
    ),
    "linear_negative_binomial": Family(
        _count_constant, _linear_kernel, _linear_variance, _linear_draw, is_dispersed=True
    ),
    "poisson": Family(_count_constant, _poisson_kernel, _poisson_variance, _poisson_draw),
    "binomial": _BINOMIAL,
    "beta_binomial": replace(
        _BINOMIAL,
        log_kernel=_beta_binomial_kernel,
        variance=_beta_binomial_variance,
        draw=_beta_binomial_draw,
        is_dispersed=True,
        most_dispersion=1.0,
        swamping=1 / 3,
    ),
    "lognormal": Family(
        _lognormal_constant, _lognormal_kernel, _lognormal_variance, _lognormal_draw, "log_sd"
    ),
}
