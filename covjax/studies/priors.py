"""Priors: as a study file states them, and as numpyro distributions."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Bool, Float
from numpyro.distributions import constraints
from pydantic import NonNegativeFloat, PositiveFloat, model_validator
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
    offset: NonNegativeFloat | None = None
    per: str | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.prior is None) == (self.fixed is None):
            raise ValueError("give either `prior` or `fixed`")
        given = {key for key, value in self if value is not None}
        needed = {"fixed"} if self.prior is None else {"prior", *_ARGUMENTS[self.prior]}
        if self.prior == "uniform":
            needed |= {"lower", "upper"}
        allowed = needed if self.prior is None else needed | {"lower", "upper", "initial"}
        if self.prior == "gamma":
            allowed |= {"offset", "per"}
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
    """One fitted parameter's prior. It is not negative, unless its `lower` says so."""

    def __init__(self, parameter: Parameter, origin: datetime.date, people: float = 1) -> None:
        """`people` is the size of the group that a gamma prior is `per`."""

        def number(value: Bound | None, default: float) -> float:
            return default if value is None else day_number(value, origin)

        self.family, self.offset = str(parameter.prior), parameter.offset or 0.0
        self.lower = number(parameter.lower, self.offset)
        self.upper = number(parameter.upper, 1.0 if self.family == "beta" else math.inf)
        stated = [number(getattr(parameter, key), 0.0) for key in _ARGUMENTS[self.family]]
        first, second = stated or (self.lower, self.upper)
        self.arguments = (first, second / people)
        least = -math.inf if self.family in ("normal", "uniform") else self.offset
        possible = least <= self.lower < self.upper <= (1 if self.family == "beta" else math.inf)
        open_below = self.lower == -math.inf and self.upper < math.inf
        if not possible or open_below or not np.isfinite(self.arguments).all():
            raise ValueError(f"the range {self.lower:g} to {self.upper:g} is not possible")
        self._whole = _scipy_distribution(self.family, *self.arguments, self.offset)
        self._below, below_upper = self._whole.cdf([self.lower, self.upper])
        self.mass = float(below_upper - self._below)
        if not self.mass > 1e-9:
            raise ValueError(f"the prior puts no weight between {self.lower:g} and {self.upper:g}")
        self.initial = number(parameter.initial, float(self.quantile(0.5)))
        if not self.lower < self.initial < self.upper:
            raise ValueError(f"`initial` must lie between {self.lower:g} and {self.upper:g}")
        self.has_initial = parameter.initial is not None

    def quantile(self, share: float | Sequence[float] | np.ndarray) -> np.ndarray:
        return self._whole.ppf(self._below + self.mass * np.asarray(share))

    def density(self, values: np.ndarray) -> np.ndarray:
        inside = (values >= self.lower) & (values <= self.upper)
        return np.where(inside, self._whole.pdf(values) / self.mass, 0)

    def distribution(self) -> dist.Distribution:
        whole = _numpyro_distribution(self.family, *self.arguments)
        return whole if self.family == "uniform" else _Truncated(whole, self)


def _scipy_distribution(family: str, first: float, second: float, offset: float) -> Any:
    if family == "uniform":
        return stats.uniform(first, second - first)
    if family == "gamma":
        return stats.gamma(first, offset, second)
    if family == "lognormal":
        return stats.lognorm(second, scale=first)
    return (stats.beta if family == "beta" else stats.norm)(first, second)


def _numpyro_distribution(family: str, first: Any, second: Any) -> dist.Distribution:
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


ByParameter = Float[Array, "parameter"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JointPrior:
    """All of a problem's priors, a family at a time, and the change to unconstrained coordinates.

    A coordinate is the logit of a parameter's place in its range, or the logarithm of its distance
    from `lower` if there is no upper bound, or with no bounds its standard score.
    """

    families: tuple[str, ...] = field(metadata={"static": True})
    arguments: Float[Array, "argument parameter"]
    offset: ByParameter
    log_mass: ByParameter
    bounded: Bool[Array, "parameter"]
    free: Bool[Array, "parameter"]
    base: ByParameter
    width: ByParameter

    @classmethod
    def of(cls, priors: Sequence[Prior]) -> "JointPrior":
        rows = [(*p.arguments, p.offset, math.log(p.mass), p.lower, p.upper) for p in priors]
        first, second, offset, log_mass, lower, upper = np.reshape(rows, (-1, 6)).T
        bounded, free = np.isfinite(upper), np.isinf(lower)
        base, width = np.where(free, first, lower), np.select([bounded, free], [upper, second], 1)
        arrays: Any = (offset, log_mass, bounded, free, base, width - np.where(bounded, lower, 0))
        return cls(tuple(p.family for p in priors), jnp.asarray(np.stack([first, second])), *arrays)

    def log_densities(self, parameters: ByParameter) -> ByParameter:
        families, shifted = np.array(self.families), parameters - self.offset
        members = [np.flatnonzero(families == family) for family in dict.fromkeys(self.families)]
        parts = [
            _numpyro_distribution(families[own[0]], *self.arguments[:, own]).log_prob(shifted[own])
            for own in members
        ]
        return jnp.concatenate(parts)[np.argsort(np.concatenate(members))] - self.log_mass

    def log_terms(self, position: ByParameter) -> ByParameter:
        """Each coordinate's log-density."""
        logistic = -jax.nn.softplus(position) - jax.nn.softplus(-position)
        stretch = jnp.where(self.bounded, logistic, jnp.where(self.free, 0, position))
        return self.log_densities(self.constrain(position)) + stretch + jnp.log(self.width)

    def constrain(
        self, position: Float[Array, "*draw parameter"]
    ) -> Float[Array, "*draw parameter"]:
        above = jnp.exp(jnp.where(self.bounded | self.free, 0, position))
        unbounded = jnp.where(self.free, position, above)
        return self.base + self.width * jnp.where(self.bounded, jax.nn.sigmoid(position), unbounded)

    def unconstrain(self, parameters: np.ndarray) -> np.ndarray:
        own = jax.device_get(self)
        place = (np.asarray(parameters) - own.base) / own.width
        logit = np.log(np.where(own.free, 1, place)) - np.log1p(-np.where(own.bounded, place, 0))
        return np.where(own.free, place, logit)
