"""A run of a user's model that keeps all that it has."""

import jax
from jaxtyping import Array, Key, PyTree

from covjax.compiling.programs import program
from covjax.models.custom.equations import ByName, State, measures
from covjax.models.days import Counts, Equations, Vector
from covjax.transitions.randomness import Randomness


@program("randomness")
def whole_run(
    model: Equations,
    parameters: Vector,
    keys: Key[Array, " day"] | None = None,
    randomness: Randomness | None = None,
) -> tuple[State, State, Counts, ByName]:
    """The first state, and by day the state, the counts and the measures."""
    inputs = model.inputs_at(parameters)
    (period,) = model.periods(inputs, randomness)

    def day(state: State, today: PyTree) -> tuple[State, PyTree]:
        state, counts = period.advance(today[0], state, today[1])
        clock, values = jax.tree.map(lambda steps: steps[-1], today[1])
        ended = clock + 1 / model.layout.steps
        return state, (state, counts, measures(model.layout, inputs, state, ended, values))

    first = period.enter(None)
    return first, *jax.lax.scan(day, first, (keys, period.inputs))[1]
