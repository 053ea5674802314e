"""Priors: as a study file states them, and as numpyro distributions."""

import datetime
import math
from collections.abc import Sequence
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float
from numpyro.distributions import constraints
from pydantic import PositiveFloat, model_validator
from scipy import stats

from covjax.data.section import Section

Bound = float | datetime.date
_ARGUMENTS = {
    "uniform": (),
    "gamma": ("shape", "scale"),
    "beta": ("a", "b"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "log_sd"),
}


class Parameter(Section):
    """A prior, truncated to `lower` and `upper`, or else a fixed value."""

    prior: Literal["uniform", "gamma", "beta", "normal", "lognormal"] | None = None
    fixed: Bound | None = None
    lower: Bound | None = None
    upper: Bound | None = None
    initial: Bound | None = None
    shape: PositiveFloat | None = None
    scale: PositiveFloat | None = None
    a: PositiveFloat | None = None
    b: PositiveFloat | None = None
    mean: Bound | None = None
    sd: PositiveFloat | None = None
    median: PositiveFloat | None = None
    log_sd: PositiveFloat | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.prior is None) == (self.fixed is None):
            raise ValueError("give either `prior` or `fixed`")
        given = {key for key, value in self if value is not None}
        needed = {"fixed"} if self.prior is None else {"prior", *_ARGUMENTS[self.prior]}
        if self.prior == "uniform":
            needed |= {"lower", "upper"}
        allowed = needed if self.prior is None else needed | {"lower", "upper", "initial"}
        kind = f"a {self.prior} prior" if self.prior else "a fixed value"
        if missing := sorted(needed - given):
            raise ValueError(f"{kind} needs {' and '.join(missing)}")
        if extra := sorted(given - allowed):
            raise ValueError(f"{kind} takes no {' or '.join(extra)}")
        return self


def day_number(value: Bound, origin: datetime.date) -> float:
    """A date as days since `origin`; a number as it is."""
    return float((value - origin).days if isinstance(value, datetime.date) else value)


class Prior:
    """One fitted parameter's prior. No value in a model is negative, so neither is `lower`."""

    def __init__(self, parameter: Parameter, origin: datetime.date) -> None:
        def number(value: Bound | None, default: float) -> float:
            return default if value is None else day_number(value, origin)

        self.family = str(parameter.prior)
        self.lower = number(parameter.lower, 0.0)
        self.upper = number(parameter.upper, 1.0 if self.family == "beta" else math.inf)
        stated = [number(getattr(parameter, key), 0.0) for key in _ARGUMENTS[self.family]]
        self.arguments = tuple(stated or (self.lower, self.upper))
        if not 0 <= self.lower < self.upper or (self.family == "beta" and self.upper > 1):
            raise ValueError(f"the range {self.lower:g} to {self.upper:g} is not possible")
        self._whole = _scipy_distribution(self.family, *self.arguments)
        self._below, below_upper = self._whole.cdf([self.lower, self.upper])
        self.mass = float(below_upper - self._below)
        if not self.mass > 1e-9:
            raise ValueError(f"the prior puts no weight between {self.lower:g} and {self.upper:g}")
        self.initial = number(parameter.initial, float(self.quantile(0.5)))
        if not self.lower < self.initial < self.upper:
            raise ValueError(f"`initial` must lie between {self.lower:g} and {self.upper:g}")
        self.has_initial = parameter.initial is not None

    def quantile(self, share: float | np.ndarray) -> np.ndarray:
        return self._whole.ppf(self._below + self.mass * np.asarray(share))

    def density(self, values: np.ndarray) -> np.ndarray:
        inside = (values >= self.lower) & (values <= self.upper)
        return np.where(inside, self._whole.pdf(values) / self.mass, 0)

    def distribution(self) -> dist.Distribution:
        whole = _numpyro_distribution(self.family, *self.arguments)
        return whole if self.family == "uniform" else _Truncated(whole, self)


def _scipy_distribution(family: str, first: float, second: float) -> Any:
    if family == "uniform":
        return stats.uniform(first, second - first)
    if family == "gamma":
        return stats.gamma(first, scale=second)
    if family == "lognormal":
        return stats.lognorm(second, scale=first)
    return (stats.beta if family == "beta" else stats.norm)(first, second)


def _numpyro_distribution(family: str, first: Any, second: Any) -> dist.Distribution:
    if family == "gamma":
        return dist.Gamma(first, 1 / second, validate_args=False)
    if family == "lognormal":
        return dist.LogNormal(np.log(first), second, validate_args=False)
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
        if math.isinf(self.prior.upper):
            return constraints.greater_than(self.prior.lower)
        return constraints.interval(self.prior.lower, self.prior.upper)

    def log_prob(self, value: Array) -> Array:
        inside = self.whole.log_prob(value) - math.log(self.prior.mass)
        return jnp.where(self.support(value), inside, -jnp.inf)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        # JAX has no quantile function for these, so read one off a fine table.
        normal = np.linspace(-5.5, 5.5, 2001)
        table = self.prior.quantile(stats.norm.cdf(normal))
        return jnp.interp(jax.random.normal(key, sample_shape), normal, table)


@jax.tree_util.register_static
class JointPrior:
    """All of a problem's priors, a family at a time, and the change to unconstrained coordinates.

    A coordinate is the logit of a parameter's place in its range, or the logarithm of its distance
    from `lower` if there is no upper bound.
    """

    def __init__(self, priors: Sequence[Prior]) -> None:
        self._key = tuple((p.family, p.arguments, p.lower, p.upper) for p in priors)
        self.lower = np.array([prior.lower for prior in priors])
        self.upper = np.array([prior.upper for prior in priors])
        self._bounded = np.isfinite(self.upper)
        self._width = np.where(self._bounded, self.upper - self.lower, 1)
        self._log_mass = sum(math.log(prior.mass) for prior in priors)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JointPrior) and self._key == other._key

    def log_density(self, parameters: Float[Array, "parameter"]) -> Float[Array, ""]:
        total = jnp.asarray(-self._log_mass)
        for family in dict.fromkeys(entry[0] for entry in self._key):
            members = [index for index, entry in enumerate(self._key) if entry[0] == family]
            arguments = np.array([self._key[index][1] for index in members]).T
            whole = _numpyro_distribution(family, *arguments)
            total += whole.log_prob(parameters[np.array(members)]).sum()
        return total

    def constrain(
        self, position: Float[Array, "*draw parameter"]
    ) -> Float[Array, "*draw parameter"]:
        unbounded = jnp.exp(jnp.where(self._bounded, 0, position))
        return self.lower + self._width * jnp.where(
            self._bounded, jax.nn.sigmoid(position), unbounded
        )

    def log_jacobian(self, position: Float[Array, "parameter"]) -> Float[Array, ""]:
        logistic = -jax.nn.softplus(position) - jax.nn.softplus(-position)
        return (jnp.where(self._bounded, logistic, position) + np.log(self._width)).sum()

    def unconstrain(self, parameters: np.ndarray) -> np.ndarray:
        place = (np.asarray(parameters) - self.lower) / self._width
        return np.log(place) - np.log1p(-np.where(self._bounded, place, 0))
