"""Priors as numpyro's distributions. It is slow to import, and a stored program needs none."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array
from numpyro.distributions import constraints
from scipy import stats

from covjax.study.priors import Prior, Regional


def sample_all(priors: Mapping[str, Prior]) -> dict[str, Any]:
    """A sample site for each."""
    values: dict[str, Any] = {}
    for name in sorted(priors, key=lambda name: isinstance(priors[name], Regional)):
        prior = priors[name]
        own = given(prior, values) if isinstance(prior, Regional) else distribution(prior)
        values[name] = numpyro.sample(name, own)
    return values


def distribution(prior: Prior) -> dist.Distribution:
    whole = numpyro_distribution(prior.family, *prior.arguments)
    return whole if prior.family == "uniform" else _Truncated(whole, prior)


def given(prior: Regional, values: Mapping[Any, Any]) -> dist.Distribution:
    """Its distribution at these values of the other parameters."""
    to_range = dist.biject_to(distribution(prior.mean).support)
    spread = values[prior.names[1]] if isinstance(prior.spread, Prior) else prior.spread
    normal = dist.Normal(to_range.inv(values[prior.names[0]]), spread)
    return dist.TransformedDistribution(normal, to_range)


def numpyro_distribution(family: str, first: Any, second: Any) -> dist.Distribution:
    if family == "gamma":
        return dist.Gamma(first, 1 / second, validate_args=False)
    if family == "lognormal":
        return dist.LogNormal(jnp.log(first), second, validate_args=False)
    kind = {"uniform": dist.Uniform, "beta": dist.Beta, "normal": dist.Normal}[family]
    return kind(first, second, validate_args=False)


class _Truncated(dist.Distribution):
    """Any of the families above on a range; numpyro truncates only some."""

    pytree_data_fields = ("whole",)
    pytree_aux_fields = ("prior",)

    def __init__(self, whole: dist.Distribution, prior: Prior) -> None:
        self.whole, self.prior = whole, prior
        super().__init__(validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        if math.isinf(self.prior.lower):
            return constraints.real
        if math.isinf(self.prior.upper):
            return constraints.greater_than(self.prior.lower)
        return constraints.interval(self.prior.lower, self.prior.upper)

    def log_prob(self, value: Array) -> Array:
        inside = self.whole.log_prob(value - self.prior.offset) - math.log(self.prior.mass)
        return jnp.where(self.support(value), inside, -jnp.inf)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        # JAX has no quantile function for these, so read one off a fine table.
        normal = np.linspace(-5.5, 5.5, 2001)
        table = self.prior.quantile(stats.norm.cdf(normal))
        return jnp.interp(jax.random.normal(key, sample_shape), normal, table)
