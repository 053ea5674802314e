"""The model over its days."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Key, PyTree

from covjax.compiling.batching import with_batch_last
from covjax.compiling.sparse import mix
from covjax.models.compartments.equations.layout import Layout
from covjax.models.compartments.equations.rates import (
    Inputs,
    Rates,
    naive_people,
    scaled,
    starting_people,
    stated_rates,
)
from covjax.models.compartments.equations.reproduction import reproduction_number, unit_r0
from covjax.models.compartments.equations.rows import add_up
from covjax.models.compartments.equations.step import Moved, Noise, State, step
from covjax.models.compartments.equations.wiring import wire
from covjax.models.days import Period
from covjax.transitions.moves import MEAN, random_moves
from covjax.transitions.randomness import Randomness

Counts = Float[Array, "*day quantity age"]
_CACHED_CELLS = 12_288


class Schedule(NamedTuple):
    """The rates in two parts, each with None where the other has an array."""

    steady: Any
    changing: Any
    """With the axes `day step` first."""

    def now(self, changing: PyTree) -> Rates:
        return Rates(*(a if b is None else b for a, b in zip(self.steady, changing, strict=True)))

    def at(self, day: Any, step: int) -> Rates:
        return self.now(jax.tree.map(lambda array: array[day, step], self.changing))


def make_schedule(inputs: Inputs, layout: Layout) -> Schedule:
    def split(rates: Rates) -> Schedule:
        time = (layout.days, layout.steps)
        return Schedule(
            [x if x.ndim == 2 else None for x in rates],
            [None if x.ndim == 2 else jnp.broadcast_to(x, (*time, *x.shape[2:])) for x in rates],
        )

    rates = stated_rates(inputs, layout)
    if (is_r0 := np.array([force.is_r0 for force in layout.forces])).any():
        unit = jnp.where(is_r0, unit_r0(split(rates).at(0, 0), inputs, layout), 1)
        rates = rates._replace(transmission=rates.transmission / unit[:, None])
    return split(scaled(rates, inputs, layout))


def first_state(inputs: Inputs, layout: Layout, randomness: Randomness | None) -> State:
    people = starting_people(inputs, layout, whole=randomness is not None)
    return State(people, jnp.zeros(inputs.doses.shape[1:]))


def advance_day(
    inputs: Inputs,
    layout: Layout,
    schedule: Schedule,
    randomness: Randomness | None,
    key: Key[Array, ""] | None,
    state: State,
    today: PyTree,
) -> tuple[State, Moved]:
    day: Callable[[PyTree, PyTree], tuple[State, Moved]] = partial(_day, layout, randomness)
    if randomness is None:
        # A gradient that repeats each day's steps is quicker than one that stores them all.
        day = jax.checkpoint(day, prevent_cse=False)
    elif randomness.binomial == "fast":
        day = with_batch_last(day)
    return day((inputs, schedule.steady, today), (key, state))


def _day(
    layout: Layout, randomness: Randomness | None, common: PyTree, own: PyTree
) -> tuple[State, Moved]:
    """For one particle, or for many along the last axis of the key and the state."""
    (inputs, steady, today), (key, state) = common, own
    particles = state.people.shape[2:]

    def one(carry: tuple[State, Moved], now: PyTree) -> tuple[tuple[State, Moved], None]:
        number, changing = now
        rates = Schedule(steady, None).now(changing)
        rates = jax.tree.map(lambda x: x.reshape(*x.shape, *[1] * len(particles)), rates)
        noise = Noise()
        if randomness is not None:
            # Both samplers hash their key, so it need only differ from step to step.
            stepped = jax.random.wrap_key_data(jax.random.key_data(key) + number)
            moves = random_moves(stepped, randomness.binomial)
            noise = Noise(moves, moves if randomness.noise == "all" else MEAN)
        state, moved = step(carry[0], rates, inputs, layout, noise)
        return (state, carry[1] + moved), None

    nobody = jnp.zeros((wire(layout).tally.shape[1], layout.ages, *particles))
    return jax.lax.scan(one, (state, nobody), (np.arange(layout.steps, dtype=np.uint32), today))[0]


def run(
    inputs: Inputs,
    layout: Layout,
    keys: Key[Array, " day"] | None = None,
    randomness: Randomness | None = None,
) -> tuple[State, Counts]:
    """Each day's last state and its counts."""
    schedule = make_schedule(inputs, layout)

    def day(state: State, today: PyTree) -> tuple[State, tuple[State, Moved]]:
        state, moved = advance_day(inputs, layout, schedule, randomness, today[0], state, today[1])
        return state, (state, moved)

    first = first_state(inputs, layout, randomness)
    states, moved = jax.lax.scan(day, first, (keys, schedule.changing))[1]
    return states, jax.vmap(partial(counts_of, layout=layout))(states, moved)


def counts_of(state: State, moved: Moved, layout: Layout) -> Counts:
    """The flows with their branches, and then the compartments."""
    wiring = wire(layout)
    held = add_up(state.people, wiring.compartment, len(layout.compartments))
    return jnp.concatenate([mix(wiring.tally, moved), held])


def reproduction_numbers(
    inputs: Inputs, layout: Layout, states: State
) -> tuple[Float[Array, " day"], Float[Array, " day"]]:
    """Without immunity and with it: each day's last state, under the rates of its last step."""
    schedule, naive = make_schedule(inputs, layout), naive_people(inputs, layout)

    def both(day: Array, people: Array) -> tuple[Array, Array]:
        number = partial(reproduction_number, rates=schedule.at(day, -1), inputs=inputs)
        return tuple(jax.vmap(partial(number, layout=layout))(jnp.stack([naive, people])))

    return jax.vmap(both)(jnp.arange(layout.days), states.people)


def periods(layout: Layout, inputs: Inputs, randomness: Randomness | None) -> list[Period]:
    schedule = make_schedule(inputs, layout)
    day = partial(advance_day, inputs, layout, schedule, randomness)

    def advance(noise: Array, state: State, today: PyTree) -> tuple[State, Counts]:
        state, moved = day(noise, state, today)
        if randomness is None and noise is not None:
            state, moved = _shocked(state, moved, noise, layout)
        return state, counts_of(state, moved, layout)

    first = first_state(inputs, layout, randomness)
    return [Period(lambda _: first, schedule.changing, advance)]


def no_shocks(layout: Layout) -> list[Float[Array, "day edge age"]] | None:
    edges = len(wire(layout).infections.flow)
    return [jnp.zeros((layout.days, edges, layout.ages))] if edges else None


def cpu_batch(layout: Layout) -> int:
    """Enough particles to fill the vector registers, and few enough to stay in the cache."""
    cells = max(wire(layout).slots, wire(layout).tally.shape[1]) * layout.ages
    return int(np.clip(_CACHED_CELLS // cells, 8, 4096))


def _shocked(state: State, moved: Moved, shocks: Moved, layout: Layout) -> tuple[State, Moved]:
    """Add Poisson-sized shocks to a day's infections."""
    edges, slots = wire(layout).infections, len(state.people)
    infections = moved[: len(shocks)]
    # The constant keeps the root's gradient finite where nobody is infected.
    extra = jnp.maximum(jnp.sqrt(infections + 1e-12) * shocks, -infections)
    people = state.people + add_up(extra, edges.target, slots) - add_up(extra, edges.source, slots)
    people = jnp.where(people > 0, people, 0)
    return state._replace(people=people), moved.at[: len(shocks)].add(extra)
