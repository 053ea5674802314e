"""From the table of numbers and the curves to each edge's rate."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from covjax.models.compartments.equations.layout import ZERO, Layout
from covjax.models.compartments.equations.rows import add_up
from covjax.models.compartments.equations.wiring import NOWHERE, Edges, wire

People = Float[Array, "slot age *particle"]
Rows = Float[Array, "*time row age"]


class Inputs(NamedTuple):
    population: Float[Array, " age"]
    contacts: Float[Array, "age age"]
    numbers: Float[Array, "row age"]
    units: Float[Array, "row age"]
    """What multiplies a number: a band's share of the population, say."""
    curves: tuple[Float[Array, "day step"], ...]
    doses: Float[Array, "day dose age"]
    """By the day on which they take effect."""
    ageing: Float[Array, " age"]
    """The rate of moving up a band."""
    scaling: Float[Array, " day"]
    """What multiplies transmission."""
    flow_scaling: Float[Array, "day flow"] | None


class Rates(NamedTuple):
    """Each has the axes `day step` first, unless it never changes."""

    infections: Rows
    """For a force of 1."""
    others: Rows
    dose_shares: Rows
    arrivals: Rows
    transmission: Rows
    outside: Rows
    infectiousness: Rows
    doses: Rows


def stated_rates(inputs: Inputs, layout: Layout) -> Rates:
    """As the study writes them: no scenario has scaled them, and R0 stands for transmission."""
    wiring = wire(layout)

    def numbers(edges: Edges) -> Rows:
        flows = [layout.flows[number] for number in edges.flow]
        values = _values(inputs, layout, [flow.number for flow in flows])
        in_days = np.array([flow.kind == "days" for flow in flows], bool)[:, None]
        values = jnp.where(in_days, 1 / jnp.where(in_days, values, 1), values)
        return values * edges.pace[:, None] * _shares(inputs, layout, edges)

    return Rates(
        numbers(wiring.infections),
        numbers(wiring.others),
        numbers(wiring.doses),
        numbers(wiring.arrivals),
        _values(inputs, layout, [force.transmission for force in layout.forces]),
        _values(inputs, layout, [force.outside for force in layout.forces]),
        _values(inputs, layout, list(wiring.by_row)),
        inputs.doses[:, None],
    )


def scaled(rates: Rates, inputs: Inputs, layout: Layout) -> Rates:
    rates = rates._replace(transmission=rates.transmission * inputs.scaling[:, None, None, None])
    if inputs.flow_scaling is None:
        return rates
    factors, wiring = inputs.flow_scaling[:, None, :, None], wire(layout)
    return rates._replace(
        infections=rates.infections * factors[:, :, wiring.infections.flow],
        others=rates.others * factors[:, :, wiring.others.flow],
        arrivals=rates.arrivals * factors[:, :, wiring.arrivals.flow],
    )


def starting_people(inputs: Inputs, layout: Layout, whole: bool = False) -> People:
    """With `whole`, the numbers are rounded."""
    stated = _values(inputs, layout, [one.start for one in layout.compartments])
    return _filled(inputs, layout, jnp.floor(stated + 0.5) if whole else stated, layout.rest)


def naive_people(inputs: Inputs, layout: Layout) -> People:
    """The population of day 0, with nobody immune."""
    stated = _values(inputs, layout, [one.naive for one in layout.compartments])
    return _filled(inputs, layout, stated, layout.naive)


def _filled(inputs: Inputs, layout: Layout, stated: Rows, rest: int) -> People:
    """Where there are too few people to go round, the later compartments go short."""
    wiring, earlier = wire(layout), np.tri(len(stated), k=-1) @ stated
    room = jnp.where(earlier < inputs.population, inputs.population - earlier, 0)
    given = jnp.where(stated <= room, stated, room)
    left = inputs.population - given.sum(0)
    people = given.at[rest].set(jnp.where(left > 0, left, 0))
    return add_up(people, wiring.first, wiring.slots)


def _values(inputs: Inputs, layout: Layout, rows: list[int]) -> Rows:
    chosen = np.array(rows, int)
    values, curves = (inputs.numbers * inputs.units)[chosen], np.array(layout.curves)[chosen]
    if not curves.any():
        return values
    table = jnp.stack([jnp.ones((layout.days, layout.steps)), *inputs.curves], axis=-1)
    return values * table[..., curves]


def _shares(inputs: Inputs, layout: Layout, edges: Edges) -> Rows:
    """Each edge's share of its flow."""
    branches = [(k, one.share) for k, flow in enumerate(layout.flows) for one in flow.branches]
    own = [
        (None, None) if branch == NOWHERE else branches[branch] for branch in edges.branch.tolist()
    ]
    stated = [(k, row) for k, row in branches if row is not None and k in edges.flow]
    # A stated share is itself, and the rest is 1 less its flow's stated shares.
    weights = [
        [(one == mine) - (mine == (one[0], None)) for one in [*stated, (NOWHERE, ZERO)]]
        for mine in own
    ]
    values = _values(inputs, layout, [*(row for _, row in stated), ZERO])
    is_rest = np.array([row is None for _, row in own], float)[:, None]
    shares = is_rest + np.array(weights, float).reshape(len(own), len(stated) + 1) @ values
    return jnp.where(shares > 0, shares, 0)
