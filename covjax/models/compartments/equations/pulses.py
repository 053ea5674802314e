"""Moves that are made at a moment, between two steps."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from covjax.compiling.sparse import mix
from covjax.models.arrays import capped, ratio
from covjax.models.compartments.equations.layout import Layout
from covjax.models.compartments.equations.rows import Rows, add_up, take
from covjax.models.compartments.equations.schedule import Inputs, Now, State
from covjax.models.compartments.equations.start import on_day_0
from covjax.models.compartments.equations.step import Moved, changes_of
from covjax.models.compartments.equations.wiring import wire
from covjax.study.processes import YEAR
from covjax.transitions.moves import MEAN, Moves


class Due(NamedTuple):
    """For a day's start, which matters only on day 1, and then for the end of each step."""

    early: Float[Array, "*day boundary pulse"]
    """The share of a pulse that moves here, as its time comes before the next boundary."""
    late: Float[Array, "*day boundary pulse"]
    """1 where the rest moves."""


def _nearest(layout: Layout, inputs: Inputs, near: np.ndarray) -> Float[Array, "*time pulse"]:
    """Each pulse's time that is nearest to these."""
    values, pulses = on_day_0(layout, inputs), [flow.pulse for flow in layout.flows if flow.pulse]
    first = jnp.stack([jnp.asarray(values[one.time]).reshape(()) for one in pulses])
    assert inputs.anniversaries is not None
    years = jnp.rint((near[..., None] - first) / YEAR).astype(int)
    years = jnp.clip(years, 0, inputs.anniversaries.shape[1] - 1)
    return first + inputs.anniversaries[np.arange(len(pulses)), years]


def between_steps(layout: Layout, inputs: Inputs) -> tuple[Due, Float[Array, " pulse"]]:
    """Each is shared between two boundaries, by nearness. Also the share that is before day 0."""
    boundaries = np.arange(layout.days)[:, None] * layout.steps + np.arange(layout.steps + 1)
    ahead = (
        _nearest(layout, inputs, boundaries / layout.steps) * layout.steps - boundaries[..., None]
    )
    counts = ((boundaries == 0) | (np.arange(layout.steps + 1) > 0))[..., None]
    early = jnp.where(counts & (ahead >= 0) & (ahead < 1), 1 - ahead, 0)
    return Due(early, 1.0 * (counts & (ahead < 0) & (ahead >= -1))), jnp.clip(-ahead[0, 0], 0, 1)


def at_their_moments(layout: Layout, inputs: Inputs) -> tuple[Due, Float[Array, "day step"]]:
    """Each day gains a boundary for each pulse. Also the ends of its steps, as shares of it."""
    days, grid = np.arange(layout.days), np.arange(1, layout.solver + 1) / layout.solver
    within = _nearest(layout, inputs, days + 0.5) - days[:, None]
    today = (within > 0) & (within <= 1)
    ends = jnp.hstack([jnp.broadcast_to(grid, (len(days), len(grid))), jnp.where(today, within, 1)])
    order = jnp.argsort(ends, axis=1)
    is_own = order[..., None] == len(grid) + np.arange(within.shape[1])
    at_first = (within == 0) & (days == 0)[:, None]
    early = 1.0 * jnp.concatenate([at_first[:, None], is_own & today[:, None]], axis=1)
    return Due(early, jnp.zeros_like(early)), jnp.take_along_axis(ends, order, axis=1)


def pulse(now: Now, due: Due, moves: Moves) -> tuple[State, Moved]:
    """With random moves, all of a pulse goes at one of its two boundaries."""
    layout, state, wiring = now.layout, now.state, wire(now.layout)
    edges, people, amounts, shares = wiring.pulses, state.people, now["amounts"], now["pulses"]
    assert state.gone is not None
    early, late = (now.for_particles(one[:, None]) for one in due)
    gone = moves.binomial(jnp.ones_like(state.gone), early)
    going, went = gone + late * (1 - state.gone), late * state.gone
    every = []
    for k, number in enumerate(np.unique(edges.flow)):
        flow = layout.flows[number]
        own = np.flatnonzero(edges.flow == number).reshape(len(flow.targets or [None]), -1)
        assert flow.pulse is not None
        there = take(people, edges.source[own[0]])
        if flow.pulse.is_share:
            chance = capped(ratio(amounts[k] * going[k], 1 - amounts[k] * went[k]))
            taken = moves.binomial(there, chance)
        else:
            whole = jnp.floor(wanted := amounts[k] * going[k])
            wanted = whole + moves.binomial(jnp.ones_like(whole), wanted - whole)
            taken = _some_of(there, wanted, moves) if flow.sources else wanted[None]
        own_shares = take(shares, own[:, 0])
        conditional = ratio(own_shares, 1 - own_shares.cumsum(0) + own_shares)
        every += moves.branch(taken, list(conditional[:-1]))
        people = people - add_up(taken, edges.source[own[0]], wiring.slots)
    moved = jnp.concatenate(every)
    people = jnp.where(people < 0, 0, people) + add_up(moved, edges.target, wiring.slots)
    moved = jnp.pad(moved, [(wiring.tally.shape[1] - len(moved), 0), *[(0, 0)] * (moved.ndim - 1)])
    flows = mix(wiring.tally, moved)
    changes = zip(state.variables, changes_of(now, flows), changes_of(now, 0 * flows), strict=True)
    variables = tuple(value + (with_it - without) for value, with_it, without in changes)
    return state._replace(people=people, variables=variables, gone=gone), moved


def _some_of(there: Rows, wanted: Array, moves: Moves) -> Rows:
    """As many as are wanted, if there are that many, from each slot by its size."""
    left, taken = there.sum(0), []
    wanted = jnp.where(wanted < left, wanted, left)
    for own in there[:-1]:
        chosen = moves.binomial(wanted, ratio(own, left))
        taken.append(chosen if moves is MEAN else jnp.clip(chosen, wanted - (left - own), own))
        wanted, left = wanted - taken[-1], left - own
    return jnp.stack([*taken, wanted])
