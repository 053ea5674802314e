"""Observed series as dense arrays, and their likelihood given a model's daily counts.

A *series* is one stream in one age band. A *panel* holds all series of one distribution.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from covjax.observation.families import Family
from covjax.observation.reporting import lagged

FLOOR = 1e-6
"""Added to means, positives and negatives, so that no observation is impossible."""

BySeries = Float[Array, "series"]
ByDay = Float[Array, "day series"]


class Observed(NamedTuple):
    """The part of a panel that has a row a day. Cells that are not `present` hold 1."""

    present: Bool[Array, "day series"]
    count: ByDay  # type: ignore[assignment]
    given: ByDay
    """What the family takes beside each count."""
    days: Int[Array, "day series"]
    constant: ByDay
    weekend: Bool[Array, "day 1"]
    reported: Float[Array, "day lag series"] | None = None
    """What multiplies the value of each day that a count covers, from the last day back."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Panel:
    family: Family = field(metadata={"static": True})
    window: int = field(metadata={"static": True})
    """The most days that one count depends on: those that it covers, and the longest delay."""
    weights: Float[Array, "part series quantity group"]
    """What the model counts as positives and, for proportions, as negatives."""
    population: BySeries
    """Who could be tested, where the negatives are everyone else; otherwise 0."""
    adds_up: Bool[Array, "series"]
    """Whether a count over several days is their sum, or else their average."""
    dispersion: BySeries
    sensitivity: BySeries
    specificity: BySeries
    background: Float[Array, "weekend series"]
    """The share of everyone else who are tested, on weekdays and at weekends."""
    observed: Observed
    delay: Float[Array, "lag series"] | None = None
    """The share of a day's events that is counted so many days later."""

    def on(self, observed: Observed) -> "Panel":
        """The same series, on other days."""
        return replace(self, observed=observed)


def project(
    panel: Panel, counts: Float[Array, "*day quantity group"]
) -> Float[Array, "*day part series"]:
    """The model's daily values behind each series."""
    return jnp.einsum("...qg,psqg->...ps", counts, panel.weights)


def expectation(
    panel: Panel, values: Float[Array, "history part series"]
) -> Float[Array, "day series"]:
    """Each observation's mean or probability.

    `values` starts `window − 1` days before the panel's first day, and ends with its last.
    """
    observed = panel.observed
    length = observed.present.shape[0]
    if panel.delay is not None:
        values = (lagged(values, len(panel.delay)) * panel.delay[:, None, None]).sum(0)
    longest = len(values) - length + 1

    def earlier(lag: int) -> Float[Array, "day part series"]:
        own = values[longest - 1 - lag :][:length]
        return own if observed.reported is None else own * observed.reported[:, lag, None]

    covered = earlier(0)
    if longest > 1:
        for lag in range(1, longest):
            covered += jnp.where((lag < observed.days)[:, None], earlier(lag), 0)
        covered /= jnp.where(panel.adds_up, 1, jnp.maximum(observed.days, 1))[:, None]
    if not panel.family.is_proportion:
        return covered[:, 0] + FLOOR

    capped = (panel.population > 0) & (covered[:, 0] > panel.population)
    positives = jnp.where(capped, panel.population, covered[:, 0])
    background = jnp.where(observed.weekend, panel.background[1], panel.background[0])
    others = jnp.where(panel.population > 0, panel.population - positives, covered[:, 1])
    positives, negatives = positives + FLOOR, background * others + FLOOR
    found = panel.sensitivity * positives + (1 - panel.specificity) * negatives
    return found / (positives + negatives)


def log_likelihoods(panel: Panel, values: Float[Array, "history part series"]) -> ByDay:
    """Each observation's log-probability, and 0 where there is none."""
    observed = panel.observed
    # A harmless value where nothing was observed keeps the gradient finite.
    expected = jnp.where(observed.present, expectation(panel, values), 0.5)
    kernel = panel.family.log_kernel(observed.count, observed.given, expected, panel.dispersion)
    return jnp.where(observed.present, kernel + observed.constant, 0)


def from_the_start(
    panel: Panel, counts: Float[Array, "day quantity group"]
) -> Float[Array, "history part series"]:
    """`project` for a run from day 1, before which every count is 0."""
    return jnp.pad(project(panel, counts), ((panel.window - 1, 0), (0, 0), (0, 0)))
