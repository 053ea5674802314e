"""The model's compiled runs: with R, many at once, and on past the last day."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key, UInt32

from covjax.compiling.loops import with_loops_as_kernels
from covjax.compiling.programs import program
from covjax.models.compartments.equations.timeline import reproduction_numbers, run
from covjax.problem.density import Bound, Counts, Vector
from covjax.transitions.randomness import NoiseKind, Randomness


@program("randomness")
def measured_run(
    bound: Bound,
    parameters: Vector,
    keys: Key[Array, " day"] | None = None,
    randomness: Randomness | None = None,
) -> tuple[Counts, Float[Array, " day"], Float[Array, " day"]]:
    """The counts, and R without immunity and with it."""
    inputs, whole = bound.inputs_at(parameters), partial(run, layout=bound.layout)
    if keys is None:
        states, counts = with_loops_as_kernels(whole)(inputs)
    else:
        states, counts = whole(inputs, keys=keys, randomness=randomness)
    return counts, *reproduction_numbers(inputs, bound.layout, states)


@program("noise")
def random_counts(
    bound: Bound,
    draws: Float[Array, "draw parameter"],
    keys: UInt32[Array, "draw day 2"],
    *,
    noise: NoiseKind,
) -> Float[Array, "draw day quantity group"]:
    def one(parameters: Vector, words: Array) -> Counts:
        own = jax.random.wrap_key_data(words)
        return run(bound.inputs_at(parameters), bound.layout, own, Randomness(noise, "fast"))[1]

    return jax.vmap(one)(draws, keys)


@program("noise")
def run_on(
    extended: Bound,
    parameters: Vector,
    lineage: UInt32[Array, "day 2"] | None,
    factors: Float[Array, "path day"],
    keys: Key[Array, " path"],
    noise: NoiseKind,
) -> Float[Array, "path day quantity group"]:
    """The past, of the expectation model or a filtered path, and then random futures."""
    inputs, layout = extended.inputs_at(parameters), extended.layout
    start, randomness = layout.days - factors.shape[1], Randomness(noise, "fast")
    replay = () if lineage is None else (jax.random.wrap_key_data(lineage), randomness)
    states, past = run(inputs, layout, *replay, days=slice(start))
    last = jax.tree.map(lambda array: array[-1], states)

    def future(row: Array, key: Array) -> Counts:
        changed = inputs._replace(scaling=inputs.scaling.at[start:].multiply(row))
        own, days = jax.random.split(key, len(row)), slice(start, None)
        return jnp.concatenate(
            [past, run(changed, layout, own, randomness, state=last, days=days)[1]]
        )

    return jax.vmap(future)(factors, keys)
