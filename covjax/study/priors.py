"""Priors: as a study file states them, with their quantiles and densities."""

import datetime
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator
from scipy import special, stats

from covjax.data.section import Section
from covjax.study.values import Name

Bound = float | datetime.date
_MIXED = 1024


class PriorFamily(NamedTuple):
    keys: tuple[str, str]
    """Those that give its two arguments."""
    scipy: Callable[[float, float], Any]
    numpyro: Callable[[Any, Any, Any], Any]
    """From `numpyro.distributions`, which is slow to import, and the two arguments."""
    least: float = 0.0
    most: float = math.inf
    also: tuple[str, ...] = ()
    """The keys that it alone may have."""


PRIORS = {
    "uniform": PriorFamily(
        ("lower", "upper"),
        lambda lower, upper: stats.uniform(lower, upper - lower),
        lambda dist, lower, upper: dist.Uniform(lower, upper, validate_args=False),
        least=-math.inf,
    ),
    "gamma": PriorFamily(
        ("shape", "scale"),
        lambda shape, scale: stats.gamma(shape, scale=scale),
        lambda dist, shape, scale: dist.Gamma(shape, 1 / scale, validate_args=False),
        also=("offset", "per"),
    ),
    "beta": PriorFamily(
        ("a", "b"), stats.beta, lambda dist, a, b: dist.Beta(a, b, validate_args=False), most=1.0
    ),
    "normal": PriorFamily(
        ("mean", "sd"),
        stats.norm,
        lambda dist, mean, sd: dist.Normal(mean, sd, validate_args=False),
        least=-math.inf,
    ),
    "lognormal": PriorFamily(
        ("median", "log_sd"),
        lambda median, sd: stats.lognorm(sd, scale=median),
        lambda dist, median, sd: dist.LogNormal(jnp.log(median), sd, validate_args=False),
    ),
}


class Parameter(Section):
    """A prior, truncated to `lower` and `upper`, a fixed value, or a spread of regions."""

    prior: Literal[*PRIORS] | None = None  # type: ignore[valid-type]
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
    around: Name | None = None
    spread: Name | PositiveFloat | None = None

    @property
    def parents(self) -> list[str]:
        """The parameters on which its prior depends."""
        return [name for name in (self.around, self.spread) if isinstance(name, str)]

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given & {"around", "spread"}:
            if given != {"around", "spread"}:
                raise ValueError(
                    "give `around` and `spread` together, and nothing else: the prior and the "
                    "range belong to the parameter that `around` names"
                )
            return self
        if (self.prior is None) == (self.fixed is None):
            raise ValueError("give either `prior` or `fixed`")
        needed = allowed = {"fixed"}
        if self.prior is not None:
            needed = {"prior", *PRIORS[self.prior].keys}
            allowed = needed | {"lower", "upper", "initial", *PRIORS[self.prior].also}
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
        family = PRIORS[self.family]
        self.lower = number(parameter.lower, self.offset)
        self.upper = number(parameter.upper, family.most)
        first, second = (number(getattr(parameter, key), 0.0) for key in family.keys)
        self.arguments = (first, second / people)
        possible = family.least + self.offset <= self.lower < self.upper <= family.most
        open_below = self.lower == -math.inf and self.upper < math.inf
        if not possible or open_below or not np.isfinite(self.arguments).all():
            raise ValueError(f"the range {self.lower:g} to {self.upper:g} is not possible")
        self._whole = family.scipy(*self.arguments)
        self.share_below, below_upper = self._whole.cdf(
            np.array([self.lower, self.upper]) - self.offset
        )
        self.mass = float(below_upper - self.share_below)
        if not self.mass > 1e-9:
            raise ValueError(f"the prior puts no weight between {self.lower:g} and {self.upper:g}")
        self.initial = number(parameter.initial, float(self.quantile(0.5)))
        if not self.lower < self.initial < self.upper:
            raise ValueError(f"`initial` must lie between {self.lower:g} and {self.upper:g}")
        self.has_initial = parameter.initial is not None

    @property
    def is_standard_normal(self) -> bool:
        return (self.family, self.arguments, self.lower) == (STANDARD.prior, (0, 1), -math.inf)

    def quantile(self, share: float | Sequence[float] | np.ndarray) -> np.ndarray:
        return self.offset + self._whole.ppf(self.share_below + self.mass * np.asarray(share))

    def density(self, values: np.ndarray) -> np.ndarray:
        inside = (values >= self.lower) & (values <= self.upper)
        return np.where(inside, self._whole.pdf(values - self.offset) / self.mass, 0)

    def distribution(self) -> Any:
        """As numpyro's."""
        from covjax.study.numpyro_priors import OnARange, dist

        whole = PRIORS[self.family].numpyro(dist, *self.arguments)
        if PRIORS[self.family].keys == ("lower", "upper"):
            return whole
        return OnARange(
            (self.lower, self.upper),
            lambda value: whole.log_prob(value - self.offset) - math.log(self.mass),
            self.quantile,
        )


class Regional(Prior):
    """A region's value, normal around a mean on the scale of that mean's coordinate.

    Its quantiles and density are marginal: they allow for the priors of the mean and the spread.
    """

    def __init__(self, parameter: Parameter, mean: Prior, spread: Prior | float) -> None:
        vars(self).update(vars(mean), family="regional", has_initial=True)
        self.mean, self.spread, self.names = mean, spread, (parameter.around, parameter.spread)

    def quantile(self, share: float | Sequence[float] | np.ndarray) -> np.ndarray:
        inner = np.quantile(self._draws, share)
        return np.select([np.equal(share, 0), np.equal(share, 1)], [self.lower, self.upper], inner)

    def density(self, values: np.ndarray) -> np.ndarray:
        shares = np.linspace(0, 1, 102)[1:-1]
        ends = self.quantile(shares)
        heights = np.diff(shares) / np.maximum(np.diff(ends), np.finfo(float).tiny)
        return np.interp(values, (ends[1:] + ends[:-1]) / 2, heights, 0, 0)

    def distribution(self) -> Any:
        """As numpyro's. Its density is a mixture, over a grid of means and spreads."""
        from covjax.study.numpyro_priors import OnARange

        means, spreads, _ = self._parents
        mixed = self.given(means[:_MIXED], spreads[:_MIXED])

        def log_density(value: Any) -> Any:
            each = mixed.log_prob(jnp.asarray(value)[..., None])
            return jax.nn.logsumexp(each, -1) - math.log(_MIXED)

        return OnARange((self.lower, self.upper), log_density, self.quantile)

    def given(self, mean: Any, spread: Any) -> Any:
        """As numpyro's, at these values of the parameters that it depends on."""
        from covjax.study.numpyro_priors import dist

        to_range = dist.biject_to(self.mean.distribution().support)
        normal = dist.Normal(to_range.inv(mean), spread)
        return dist.TransformedDistribution(normal, to_range, validate_args=False)

    @cached_property
    def _parents(self) -> tuple[np.ndarray, ...]:
        """Even draws of the mean, the spread and the region's standard score."""
        shares = stats.qmc.Sobol(3, seed=0).random_base2(13).T
        spread = self.spread.quantile(shares[1]) if isinstance(self.spread, Prior) else self.spread
        return np.broadcast_arrays(self.mean.quantile(shares[0]), spread, special.ndtri(shares[2]))

    @cached_property
    def _draws(self) -> np.ndarray:
        mean, spread, score = self._parents
        if math.isinf(self.lower):
            return mean + spread * score
        if math.isinf(self.upper):
            return self.lower + (mean - self.lower) * np.exp(spread * score)
        width = self.upper - self.lower
        logit = special.logit((mean - self.lower) / width)
        return self.lower + width * special.expit(logit + spread * score)


STANDARD = Parameter(prior="normal", mean=0, sd=1, lower=-math.inf, initial=0)
STANDARD_PRIOR = Prior(STANDARD, datetime.date.min)
"""That of every latent step."""
