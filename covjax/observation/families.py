"""The distributions that an observation can have. Each is one record in `FAMILIES`.

A family's functions take the value observed; what the data give beside it, such as the number
tested; the model's mean or probability; and the stream's dispersion, which for the normal
is its sd and for the lognormal its `log_sd`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator
from scipy import special

from covjax.observation import tails
from covjax.observation.log_gamma import Values, log_rising

FLOOR = 1e-6
"""Added to means, positives and negatives, so that no observation is impossible."""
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
    noise: Literal["dispersion", "sd", "log_sd"] | None = None
    """The stream's key for its dispersion."""
    is_whole: bool = True
    """Whether what is observed must be a whole number."""
    most_dispersion: float | None = None
    swamping: float | None = None
    """The dispersion beyond which the likeliest count is 0, or a share is as good as unknown."""
    log_below: Callable[[Values, Values, Values, Values], Values] | None = None
    """The log-probability of less than the value, unless that is a sum over the counts below."""
    least: float = FLOOR
    """What is added to its mean."""
    is_signed: bool = False
    """Whether its mean may be negative."""

    @property
    def is_of_people(self) -> bool:
        """Whether its values are counts or estimates of them, so that 1 is a small one."""
        return self.is_whole or self.given is not None

    @property
    def is_bare_share(self) -> bool:
        return self.is_proportion and self.given is None

    def link(self, expected: Values, total: Any = 1) -> Values:
        """The logarithm of a count, or the logit of a proportion."""
        if self.is_signed:
            return jnp.arcsinh(expected)  # like the logarithm, away from 0
        return jnp.log(expected / (total - expected) if self.is_proportion else expected)

    def unlink(self, linked: Values) -> Values:
        if self.is_signed:
            return jnp.sinh(linked)
        return jax.nn.sigmoid(linked) if self.is_proportion else jnp.exp(linked)

    def information(self, given: Values, expected: Values, dispersion: Values) -> Values:
        """What an observation tells of its `link`: the inverse of its variance on that scale."""
        slope = expected * (1 - expected) if self.is_proportion else expected
        slope = jnp.hypot(1, expected) if self.is_signed else slope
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


def _own_or(own: Any, stated: Any) -> Any:
    """A row's `log_sd`, which is 0 where it has none, or else the stream's."""
    return own + (own == 0) * stated


def _lognormal_constant(value: np.ndarray, own: np.ndarray) -> np.ndarray:
    """With a row's own `log_sd`, the density is that of the value's logarithm."""
    return -np.log(_own_or(own, value) * np.sqrt(2 * np.pi))


def _lognormal_kernel(value: Values, own: Values, median: Values, stated: Values) -> Values:
    score = jnp.log(value / median) / _own_or(own, stated)
    return -0.5 * score**2 - (own == 0) * jnp.log(stated)


def _lognormal_below(value: Values, own: Values, median: Values, stated: Values) -> Values:
    return tails.log_normal_below(jnp.log(value / median) / _own_or(own, stated))


def _lognormal_variance(own: Any, median: Any, stated: Any) -> Any:
    return (median * _own_or(own, stated)) ** 2


def _lognormal_draw(generator: Generator, own: Any, median: Any, stated: Any) -> np.ndarray:
    return generator.lognormal(np.log(median), _own_or(own, stated))


def _no_constant(value: np.ndarray, _: np.ndarray) -> np.ndarray:
    return np.zeros_like(value)


def _normal_kernel(value: Values, _: Values, mean: Values, sd: Values) -> Values:
    return -0.5 * ((value - mean) / sd) ** 2 - jnp.log(sd) - tails.LOG_ROOT_TAU


def _normal_below(value: Values, _: Values, mean: Values, sd: Values) -> Values:
    return tails.log_normal_below((value - mean) / sd)


def _normal_variance(_: Any, mean: Any, sd: Any) -> Any:
    return sd**2 + 0 * mean


def _normal_draw(generator: Generator, _: Any, mean: Any, sd: Any) -> np.ndarray:
    return generator.normal(mean, sd)


def _rounded_kernel(count: Values, given: Values, mean: Values, sd: Values) -> Values:
    within = tails.log_normal_between((count - mean) / sd, 0.5 / sd)
    return jnp.where(count == 0, tails.log_normal_below((0.5 - mean) / sd), within)


def _rounded_below(count: Values, given: Values, mean: Values, sd: Values) -> Values:
    return _normal_below(count - 0.5, given, mean, sd)


def _rounded_variance(_: Any, mean: Any, sd: Any) -> Any:
    return _normal_variance(_, mean, sd) + 1 / 12


def _rounded_draw(generator: Generator, _: Any, mean: Any, sd: Any) -> np.ndarray:
    return np.maximum(np.rint(generator.normal(mean, sd)), 0)


def _shapes(share: Any, dispersion: Any) -> tuple[Any, Any]:
    size = 1 / _above_zero(dispersion) - 1
    return share * size, (1 - share) * size


def _beta_kernel(value: Values, _: Values, share: Values, dispersion: Values) -> Values:
    return tails.log_beta_density(value, *_shapes(share, dispersion))


def _beta_below(value: Values, is_above: Values, share: Values, dispersion: Values) -> Values:
    """Or above, for a share that was written as 1."""
    value, share = (jnp.where(is_above, 1 - x, x) for x in (value, share))
    return tails.log_beta_below(value, *_shapes(share, dispersion))


def _beta_variance(_: Any, share: Any, dispersion: Any) -> Any:
    return share * (1 - share) * dispersion


def _beta_draw(generator: Generator, _: Any, share: Any, dispersion: Any) -> Any:
    return generator.beta(*np.maximum(_shapes(share, dispersion), _NO_DISPERSION))


_NORMAL = Family(
    *(_no_constant, _normal_kernel, _normal_variance, _normal_draw),
    noise="sd",
    is_whole=False,
    log_below=_normal_below,
    least=0.0,
    is_signed=True,
)
_BINOMIAL = Family(_choose, _binomial_kernel, _binomial_variance, _binomial_draw, "total", True)
FAMILIES = {
    "negative_binomial": Family(
        *(_count_constant, _negative_kernel, _negative_variance, _negative_draw),
        noise="dispersion",
        swamping=1.0,
    ),
    "linear_negative_binomial": Family(
        _count_constant, _linear_kernel, _linear_variance, _linear_draw, noise="dispersion"
    ),
    "poisson": Family(_count_constant, _poisson_kernel, _poisson_variance, _poisson_draw),
    "binomial": _BINOMIAL,
    "beta_binomial": replace(
        _BINOMIAL,
        log_kernel=_beta_binomial_kernel,
        variance=_beta_binomial_variance,
        draw=_beta_binomial_draw,
        noise="dispersion",
        most_dispersion=1.0,
        swamping=1 / 3,
    ),
    "lognormal": Family(
        *(_lognormal_constant, _lognormal_kernel, _lognormal_variance, _lognormal_draw, "log_sd"),
        noise="log_sd",
        is_whole=False,
        log_below=_lognormal_below,
    ),
    "normal": _NORMAL,
    "rounded_normal": replace(
        _NORMAL,
        log_kernel=_rounded_kernel,
        variance=_rounded_variance,
        draw=_rounded_draw,
        is_whole=True,
        log_below=_rounded_below,
    ),
    "beta": Family(
        *(_no_constant, _beta_kernel, _beta_variance, _beta_draw),
        is_proportion=True,
        noise="dispersion",
        is_whole=False,
        most_dispersion=1.0,
        swamping=1 / 3,
        log_below=_beta_below,
    ),
}
