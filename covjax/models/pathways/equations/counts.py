"""The daily counts by group that observations are compared with."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from covjax.models.arrays import by_group, once
from covjax.models.pathways.equations.hospital import WARDS, confirmed, occupancy
from covjax.models.pathways.equations.rates import Moment, Rates
from covjax.models.pathways.equations.state import State
from covjax.models.pathways.equations.step import Flows

FLOWS = (
    "cases_old_variant",
    "cases_new_variant",
    "infections",
    "admissions",
    "deaths_hosp",
    "deaths_comm",
)
STOCKS = ("icu", "general", "susceptible")
"""The rows of a day's counts are `FLOWS`, `STOCKS`, and then each test's positives."""
SUMS = {
    "cases": ("cases_old_variant", "cases_new_variant"),
    "deaths": ("deaths_hosp", "deaths_comm"),
    "beds": ("icu", "general"),
}


ByPart = Float[Array, "*day part group"]


def flow_counts(flows: Flows, rates: Rates, now: Moment) -> ByPart:
    """Cases of each active variant, and then the other flows."""
    outcomes = flows.outcomes
    late = (outcomes.admissions, outcomes.hospital_deaths, outcomes.community_deaths)
    totals = [by_group(counts)[None] for counts in (flows.infections_by_variant, *late)]
    return _joined([flows.cases.sum(1), *totals])


def stock_counts(state: State, rates: Rates) -> ByPart:
    """Confirmed patients in each ward, and then the other stocks."""
    susceptible = by_group(state.susceptible)[None]
    return _joined([*confirmed(state.hospital), susceptible, state.testing.positive])


def stack_counts(flows: ByPart, stocks: ByPart) -> Float[Array, "*day quantity group"]:
    if flows.shape[-2] < len(FLOWS):
        flows = _joined([flows[..., :1, :], jnp.zeros_like(flows[..., :1, :]), flows[..., 1:, :]])
    icu, general = occupancy(stocks[..., : len(WARDS), :])
    return _joined([flows, icu[..., None, :], general[..., None, :], stocks[..., len(WARDS) :, :]])


def _joined(parts: list[ByPart]) -> ByPart:
    return jnp.concatenate([once(part) for part in parts], axis=-2)
