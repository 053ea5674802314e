"""What lies between an event and its count: a delay, and the share that is reported."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc, ndtr
from jaxtyping import Array, Bool, Float
from scipy import special

BySeries = Float[Array, "series"]


def lagged(values: Float[Array, "history ..."], lags: int) -> Float[Array, "lag day ..."]:
    """`values` on each day, the day before, and so on. They start `lags − 1` days early."""
    length, rest = len(values), values.shape[1:]
    # Rows one longer than what is repeated each start a day later, with no gather to differentiate.
    repeated = jnp.tile(values, (lags + 1, *[1] * len(rest)))[: lags * (length + 1)]
    return repeated.reshape(lags, length + 1, *rest)[::-1, : length - lags + 1]


@dataclass(frozen=True)
class DelayFamily:
    """Each function takes the delay's mean and sd first."""

    waited: Callable[[BySeries, BySeries, np.ndarray], Float[Array, "lag series"]]
    """E max(days − delay, 0)."""
    quantile: Callable[[float, float, float], float]

    def __call__(
        self, mean: BySeries, sd: BySeries, possible: Bool[Array, "lag series"]
    ) -> Float[Array, "lag series"]:
        """The share of a day's events that is counted so many days later.

        An event is at any time of its day. A share is then the second difference of `waited`, and
        the shares have the delay's own mean.
        """
        days = np.arange(1.0, len(possible) + 1)[:, None]
        waited = jnp.pad(self.waited(mean, sd, days), ((2, 0), (0, 0)))
        return rescaled(jnp.where(possible, jnp.maximum(jnp.diff(waited, 2, axis=0), 1e-30), 0))


def rescaled(shares: Float[Array, "lag series"]) -> Float[Array, "lag series"]:
    return shares / shares.sum(0)


def _lognormal_waited(mean: BySeries, sd: BySeries, days: np.ndarray) -> Array:
    log_sd = jnp.sqrt(jnp.log1p((sd / mean) ** 2))
    score = jnp.log(days / mean) / log_sd + log_sd / 2
    return days * ndtr(score) - mean * ndtr(score - log_sd)


def _lognormal_quantile(mean: float, sd: float, share: float) -> float:
    log_sd = np.sqrt(np.log1p((sd / mean) ** 2))
    return float(mean * np.exp(log_sd * special.ndtri(share) - log_sd**2 / 2))


def _gamma_waited(mean: BySeries, sd: BySeries, days: np.ndarray) -> Array:
    shape, scaled = (mean / sd) ** 2, days * mean / sd**2
    return days * gammainc(shape, scaled) - mean * gammainc(shape + 1, scaled)


def _gamma_quantile(mean: float, sd: float, share: float) -> float:
    return float(special.gammaincinv((mean / sd) ** 2, share) * sd**2 / mean)


DELAYS = {
    "lognormal": DelayFamily(_lognormal_waited, _lognormal_quantile),
    "gamma": DelayFamily(_gamma_waited, _gamma_quantile),
}


def by_weekday(
    pattern: Float[Array, "weekday series"], is_weekday: Float[Array, "day weekday"]
) -> Float[Array, "day series"]:
    """Each day's factor, scaled so that a week's add up to 7."""
    return is_weekday @ (pattern / pattern.mean(0))


def completeness(
    share: Float[Array, "day"], log_sd: Float[Array, "day"], revision: Float[Array, ""]
) -> Float[Array, "day"]:
    """`revision` is a standard normal: how much fuller than usual a publication is."""
    return share * jnp.exp(log_sd * revision)


def reported_shares(
    by_day: Float[Array, "history series"], by_count: Float[Array, "day series"]
) -> Float[Array, "day lag series"]:
    """What multiplies each of the days that a count may cover."""
    return (lagged(by_day, len(by_day) - len(by_count) + 1) * by_count).swapaxes(0, 1)
