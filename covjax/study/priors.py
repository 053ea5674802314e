"""Priors: as a study file states them, with their quantiles and densities."""

import datetime
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator
from scipy import special, stats

from covjax.data.section import Section
from covjax.study.values import Name

Bound = float | datetime.date
_ARGUMENTS = {
    "uniform": (),
    "gamma": ("shape", "scale"),
    "beta": ("a", "b"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "log_sd"),
}


class Parameter(Section):
    """A prior, truncated to `lower` and `upper`, a fixed value, or a spread of regions."""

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

    @property
    def is_standard_normal(self) -> bool:
        return (self.family, self.arguments, self.lower) == ("normal", (0, 1), -math.inf)

    def quantile(self, share: float | Sequence[float] | np.ndarray) -> np.ndarray:
        return self._whole.ppf(self._below + self.mass * np.asarray(share))

    def density(self, values: np.ndarray) -> np.ndarray:
        inside = (values >= self.lower) & (values <= self.upper)
        return np.where(inside, self._whole.pdf(values) / self.mass, 0)

    def distribution(self) -> Any:
        """As numpyro's."""
        from covjax.study.numpyro_priors import distribution

        return distribution(self)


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

    @cached_property
    def _draws(self) -> np.ndarray:
        shares = stats.qmc.Sobol(3, seed=0).random_base2(13).T
        spread = self.spread.quantile(shares[1]) if isinstance(self.spread, Prior) else self.spread
        mean, shift = self.mean.quantile(shares[0]), spread * special.ndtri(shares[2])
        if math.isinf(self.lower):
            return mean + shift
        if math.isinf(self.upper):
            return self.lower + (mean - self.lower) * np.exp(shift)
        width = self.upper - self.lower
        return self.lower + width * special.expit(
            special.logit((mean - self.lower) / width) + shift
        )


def _scipy_distribution(family: str, first: float, second: float, offset: float) -> Any:
    if family == "uniform":
        return stats.uniform(first, second - first)
    if family == "gamma":
        return stats.gamma(first, offset, second)
    if family == "lognormal":
        return stats.lognorm(second, scale=first)
    return (stats.beta if family == "beta" else stats.norm)(first, second)


STANDARD = Parameter(prior="normal", mean=0, sd=1, lower=-math.inf, initial=0)
STANDARD_PRIOR = Prior(STANDARD, datetime.date.min)
"""That of every latent step."""
