"""A step of the differential equations, made of five of the model's own steps.

It is the strong-stability-preserving Runge-Kutta method of order 4 of Spiteri and Ruuth (2002).
Each stage is a weighted mean of Euler steps, so people are conserved and no count turns negative,
however fast a rate is.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from covjax.models.compartments.equations.schedule import State
from covjax.models.compartments.equations.step import Moved

REACH = 1.508
"""The solver's step over an Euler step. A stage is emptied no faster than this, in a step."""
TIMES = np.array([0.0, 0.391752226571890, 0.586079689311540, 0.474542363121400, 0.935010630967653])
"""Of its stages, as shares of the step."""
# The next stage's weights on the step's first state and on this stage's slope, and that slope's
# weight in the whole step.
_WEIGHTS = np.array(
    [
        [0.0, 0.391752226571890, 0.146811876084787],
        [0.444370493651235, 0.368410593050371, 0.248482909444976],
        [0.620101851488403, 0.251891774271694, 0.104258830331980],
        [0.178079954393132, 0.544974750228521, 0.274438900901350],
        [0.0, 0.0, 0.226007483236907],
    ]
)


def solve(
    euler: Callable[[State, PyTree, Any], tuple[State, Moved]],
    first: State,
    stages: PyTree,
    length: Any,
    moved: Moved,
) -> tuple[State, Moved]:
    """`euler` takes a state, one of `stages` and a length. The moves are added to `moved`."""

    def stage(carry: tuple, own: tuple) -> tuple[tuple, None]:
        (state, whole, moved), ((back, forward, weight), known) = carry, own
        after, more = euler(state, known, length / REACH)

        def both(start: Array, now: Array, later: Array, total: Array) -> tuple[Array, Array]:
            slope = REACH * (later - now)
            return now + back * (start - now) + forward * slope, total + weight * slope

        pairs = jax.tree.map(both, first[:3], state[:3], after[:3], whole)
        onward, whole = jax.tree.transpose(jax.tree.structure(whole), None, pairs)
        return (State._make((*onward, *after[3:])), whole, moved + weight * REACH * more), None

    (last, whole, moved), _ = jax.lax.scan(stage, (first, first[:3], moved), (_WEIGHTS, stages))
    # Rounding can leave a trace below 0.
    return State(jnp.where(whole[0] < 0, 0, whole[0]), *whole[1:], *last[3:]), moved
