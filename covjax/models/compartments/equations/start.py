"""The state on day 0."""

import jax.numpy as jnp
import numpy as np

from covjax.models.compartments.equations.layout import Layout
from covjax.models.compartments.equations.rows import Rows, add_up
from covjax.models.compartments.equations.schedule import Inputs, People, State, rows_of, stateless
from covjax.models.compartments.equations.wiring import wire
from covjax.study.expressions.operations import Evaluator, shape_of


def on_day_0(layout: Layout, inputs: Inputs) -> Evaluator:
    return stateless(layout, inputs, np.zeros(1), days=1)


def stated_starts(layout: Layout, inputs: Inputs) -> Rows:
    return rows_of(layout, on_day_0(layout, inputs), [one.start for one in layout.compartments])


def first_state(layout: Layout, inputs: Inputs, whole: bool = False) -> State:
    """With `whole`, the numbers of people are rounded."""
    values, stated = on_day_0(layout, inputs), stated_starts(layout, inputs)
    people = _filled(layout, inputs, jnp.floor(stated + 0.5) if whole else stated, layout.rest)
    variables = tuple(
        jnp.broadcast_to(values[start][0, ..., 0], shape_of(layout.nodes[own], layout.groups))
        for own, start in layout.variables
    )
    fault = None if layout.faults == (None, None) else jnp.zeros(())
    if layout.faults[0] is not None:
        fault = jnp.asarray(values[layout.faults[0]]).reshape(())
    return State(people, jnp.zeros(inputs.doses.shape[1:]), variables, None, fault)


def naive_people(layout: Layout, inputs: Inputs) -> People:
    """The population of day 0, with nobody immune."""
    stated = rows_of(layout, on_day_0(layout, inputs), [one.naive for one in layout.compartments])
    return _filled(layout, inputs, stated, layout.naive)


def _filled(layout: Layout, inputs: Inputs, stated: Rows, rest: int) -> People:
    """Where there are too few people to go round, the later compartments go short."""
    wiring, counted = wire(layout), np.array([one.is_people for one in layout.compartments])
    earlier = (np.tri(len(stated), k=-1) * counted) @ stated
    room = jnp.where(earlier < inputs.population, inputs.population - earlier, 0)
    given = jnp.where((stated <= room) | ~counted[:, None], stated, room)
    left = inputs.population - (given * counted[:, None]).sum(0)
    people = given.at[rest].set(jnp.where(left > 0, left, 0))
    return add_up(people, wiring.first, wiring.slots)
