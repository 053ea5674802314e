"""One step of the model, for means and for draws alike.

Many particles can take it at once, along a last axis, for which the rates then have a length of 1.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from covjax.models.arrays import capped, ratio, shifted
from covjax.models.compartments.equations.layout import Layout
from covjax.models.compartments.equations.rates import Inputs, People, Rates
from covjax.models.compartments.equations.rows import Rows, add_up, put, take
from covjax.models.compartments.equations.wiring import Edges, wire
from covjax.numerics import polynomial
from covjax.transitions.moves import MEAN, Moves

Force = Float[Array, "force age *particle"]
Moved = Float[Array, "edge age *particle"]
# (1 − exp(−x)) / x, highest power first. Below `_SHORT` it is right to the last digit or two.
_SERIES = np.array([(-1) ** power / math.factorial(power + 1) for power in reversed(range(7))])
_SHORT = 0.02


class State(NamedTuple):
    people: People
    owed: Float[Array, "dose age *particle"]


class Noise(NamedTuple):
    infections: Moves = MEAN
    others: Moves = MEAN


def step(
    state: State, rates: Rates, inputs: Inputs, layout: Layout, noise: Noise
) -> tuple[State, Moved]:
    """The next state, and who moved along each edge, in the order of `Wiring.tally`."""
    wiring, (people, owed) = wire(layout), state
    force = force_of_infection(people, rates, inputs, layout) + rates.outside
    unmoved, moved = leave(people, force, rates, layout, noise)
    targets = [wiring.infections.target, wiring.others.target]
    if len(wiring.doses.flow):
        unmoved, given, owed = _vaccinate(state, unmoved, rates, layout, noise.others)
        moved, targets = [*moved, given], [*targets, wiring.doses.target]
    if len(wiring.arrivals.flow):
        shape = (len(rates.arrivals), *people.shape[1:])
        arrived = noise.others.poisson(jnp.broadcast_to(rates.arrivals / layout.steps, shape))
        moved, targets = [*moved, arrived], [*targets, wiring.arrivals.target]
    everyone = jnp.concatenate(moved)
    people = unmoved + add_up(everyone, np.concatenate(targets), wiring.slots)
    if layout.ageing:
        chance = _by_age(-jnp.expm1(-inputs.ageing / layout.steps), people)
        older = noise.others.binomial(people, chance)
        people = people - older + shifted(older, 1, axis=1)
    return State(people, owed), everyone


def infectious_people(people: People, rates: Rates, layout: Layout) -> Force:
    wiring = wire(layout)
    weighted = rates.infectiousness * take(people, wiring.by_slot)
    return add_up(weighted, wiring.by_force, len(layout.forces))


def force_of_infection(people: People, rates: Rates, inputs: Inputs, layout: Layout) -> Force:
    infectious = infectious_people(people, rates, layout)
    return rates.transmission * (_by_age(inputs.contacts, people) * infectious[:, None]).sum(2)


def leave(
    people: People, force: Force, rates: Rates, layout: Layout, noise: Noise
) -> tuple[People, list[Moved]]:
    """Those who stay, and those who leave by infection and by the other competing rates."""
    wiring = wire(layout)
    infections, others = wiring.infections, wiring.others
    infecting = rates.infections / layout.steps * take(force, infections.driver)
    other = rates.others / layout.steps
    # Only the slots at risk of infection have chances that depend on the state.
    at_risk, place = np.unique(infections.source, return_inverse=True)
    unforced = add_up(other, others.source, wiring.slots)
    forced = add_up(infecting, place, len(at_risk))
    staying, exposure = _survival(unforced)
    escaping, risk = _survival(forced + take(unforced, at_risk))
    if not noise.infections.random:
        exposed = people * put(exposure, at_risk, risk)
        moved = [take(exposed, infections.source) * infecting, take(exposed, others.source) * other]
        return people * put(staying, at_risk, escaping), moved
    people, infected = _share_out(
        people, take(risk, place) * infecting, infections, noise.infections
    )
    rivals = np.flatnonzero(np.isin(others.source, at_risk))
    spared = take(ratio(risk, 1 - risk * forced), at_risk.searchsorted(others.source[rivals]))
    chance = put(take(exposure, others.source), rivals, spared) * other
    people, progressed = _share_out(people, chance, others, noise.others)
    return people, [infected, progressed]


def _by_age(array: Float[Array, "... age"], like: People) -> Array:
    """The array, with an axis for particles if these people have one."""
    return array.reshape(*array.shape, *[1] * (like.ndim - 2))


def _survival(hazard: Rows) -> tuple[Rows, Rows]:
    """The chance of staying for a step, and the mean share of the step for which people stay."""
    staying, short = jnp.exp(-hazard), hazard < _SHORT
    series = polynomial(_SERIES, jnp.where(short, hazard, 0))
    return staying, jnp.where(short, series, (1 - staying) / jnp.where(short, 1, hazard))


def _share_out(people: People, chance: Moved, edges: Edges, moves: Moves) -> tuple[People, Moved]:
    """A multinomial draw from each slot, or its mean; and those who took no edge."""
    if not len(edges.flow):
        return people, people[:0]
    if moves.random:
        sizes = np.bincount(edges.turn)
        turns: list[Moved] = []
        left = take(people, edges.source[: sizes[0]])
        room = jnp.ones_like(chance[: sizes[0]])
        for size, own in zip(sizes, jnp.split(chance, sizes.cumsum()[:-1]), strict=True):
            turns.append(moves.binomial(left[:size], ratio(own, room[:size]) if turns else own))
            left, room = left[:size] - turns[-1], room[:size] - own
        moved = jnp.concatenate(turns)
    else:
        moved = take(people, edges.source) * chance
    left = people - add_up(moved, edges.source, len(people))
    return jnp.where(left > 0, left, 0), moved


def _vaccinate(
    state: State, unmoved: People, rates: Rates, layout: Layout, moves: Moves
) -> tuple[People, Moved, Array]:
    """Doses for those who made no other move. Also returns the doses that are now owed."""
    edges, doses = wire(layout).doses, len(state.owed)
    wanted = rates.doses / layout.steps + state.owed
    candidates = add_up(take(state.people, edges.source) * rates.dose_shares, edges.driver, doses)
    chance = take(capped(ratio(wanted, candidates)), edges.driver) * rates.dose_shares
    # Someone who is offered two doses at once can take only one.
    offers = take(add_up(chance, edges.source, len(unmoved)), edges.source)
    unmoved, given = _share_out(unmoved, chance / jnp.where(offers > 1, offers, 1), edges, moves)
    owed = wanted - add_up(given, edges.driver, doses)
    return unmoved, given, jnp.where(owed > 0, owed, 0)
