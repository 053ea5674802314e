"""Observed series as dense arrays, and their likelihood given a model's daily counts.

A *series* is one stream in one age band. A *panel* holds all series of one distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from covjax.observation.families import FLOOR, Family
from covjax.observation.reporting import lagged

_LEAST_SD = 1e-18

BySeries = Float[Array, "series"]
ByDay = Float[Array, "day series"]


class Observed(NamedTuple):
    """The part of a panel that has a row a day. Cells that are not `present` hold 1 or ½."""

    present: Bool[Array, "day series"]
    count: ByDay  # type: ignore[assignment]
    given: ByDay
    """What the family takes beside each count."""
    days: Int[Array, "day series"]
    constant: ByDay
    weekend: Bool[Array, "day 1"]
    reported: Float[Array, "day lag series"] | None = None
    """What multiplies the value of each day that a count covers, from the last day back."""
    censored: Bool[Array, "day series"] | None = None
    """Where the value is known only to be below `count`."""
    lower: Float[Array, "day series count"] | None = None
    """There, the `constant` of each count from 0; −inf from the limit on."""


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
    floor: BySeries | None = None
    """What is added to each probability."""
    formulas: tuple[tuple[Callable, tuple[int, ...]], ...] = field(
        default=(), metadata={"static": True}
    )
    """In place of `dispersion`: each function of the mean, and the series that have it."""
    arguments: PyTree = ()
    """What each formula takes before the mean, with a first axis for its series."""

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
        return covered[:, 0] + panel.family.least

    capped = (panel.population > 0) & (covered[:, 0] > panel.population)
    positives = jnp.where(capped, panel.population, covered[:, 0])
    background = jnp.where(observed.weekend, panel.background[1], panel.background[0])
    others = jnp.where(panel.population > 0, panel.population - positives, covered[:, 1])
    positives, negatives = positives + FLOOR, background * others + FLOOR
    found = panel.sensitivity * positives + (1 - panel.specificity) * negatives
    return found / (positives + negatives)


def dispersions(panel: Panel, expected: ByDay) -> Float[Array, "*day series"]:
    """By day only if they depend on the mean. An sd below 0 is NaN."""
    found = panel.dispersion
    if panel.formulas:
        parts = [
            jax.vmap(lambda own, mean, f=formula: f(*own, mean)[:, 0], (0, 1), 1)(
                arguments, _columns(expected, columns)
            )
            for (formula, columns), arguments in zip(panel.formulas, panel.arguments, strict=True)
        ]
        order = np.argsort(np.concatenate([columns for _, columns in panel.formulas]))
        found = _columns(jnp.hstack(parts), tuple(order))
    if not panel.family.is_signed:
        return found
    return jnp.where(found >= 0, jnp.maximum(found, _LEAST_SD), jnp.nan)


def _columns(values: ByDay, chosen: tuple[int, ...]) -> ByDay:
    return values if chosen == tuple(range(values.shape[1])) else values[:, np.array(chosen)]


def log_probabilities(
    family: Family, seen: Observed, expected: Array, dispersion: Array, floor: Array | None
) -> Array:
    """Of cells in any layout, whether they are present or not."""
    if family.is_signed:
        has_sd = jnp.isfinite(dispersion)
        dispersion = jnp.where(has_sd, dispersion, 1)
    found = family.log_kernel(seen.count, seen.given, expected, dispersion) + seen.constant
    if seen.lower is not None:
        counts = jnp.minimum(np.arange(seen.lower.shape[-1]), seen.count[..., None])
        others = (x[..., None] for x in (seen.given, expected, dispersion))
        below = jax.nn.logsumexp(family.log_kernel(counts, *others) + seen.lower, -1)
    elif seen.censored is not None and family.log_below:
        below = family.log_below(seen.count, seen.given, expected, dispersion)
    if seen.censored is not None:
        found = jnp.where(seen.censored, below, found)
    if floor is not None:
        log_floor = jnp.where(floor > 0, jnp.log(jnp.where(floor > 0, floor, 1)), -jnp.inf)
        found = jnp.logaddexp(found, log_floor)
    return jnp.where(has_sd, found, -jnp.inf) if family.is_signed else found


def log_likelihoods(panel: Panel, values: Float[Array, "history part series"]) -> ByDay:
    """Each observation's log-probability, and 0 where there is none."""
    observed = panel.observed
    # A harmless value where nothing was observed keeps the gradient finite.
    expected = jnp.where(observed.present, expectation(panel, values), 0.5)
    dispersion = dispersions(panel, expected)
    found = log_probabilities(panel.family, observed, expected, dispersion, panel.floor)
    return jnp.where(observed.present, found, 0)


def expected_with_dispersions(
    panels: tuple[Panel, ...], expected: list[ByDay]
) -> tuple[ByDay, Float[Array, "*day series"]]:
    """The panels side by side. The dispersions are by day if any depends on the mean."""
    found = list(map(dispersions, panels, expected))
    if any(panel.formulas for panel in panels):
        found = [jnp.broadcast_to(x, own.shape) for x, own in zip(found, expected, strict=True)]
    return jnp.hstack(expected), jnp.hstack(found)


def from_the_start(
    panel: Panel, counts: Float[Array, "day quantity group"]
) -> Float[Array, "history part series"]:
    """`project` for a run from day 1, before which every count is 0."""
    return jnp.pad(project(panel, counts), ((panel.window - 1, 0), (0, 0), (0, 0)))
