"""Running a fitted model on past its last day."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key

from covjax.kernels import with_loops_as_kernels
from covjax.models.pathways.counts import stack_counts
from covjax.models.pathways.layout import Segment
from covjax.models.pathways.noise import NoiseKind
from covjax.models.pathways.rates import make_moments, make_rates
from covjax.models.pathways.state import State
from covjax.models.pathways.timeline import Randomness, Stretch
from covjax.studies.density import Bound, Counts, Vector


@jax.jit(static_argnames="noise")
def run_to_the_end(
    bound: Bound, parameters: Vector, lineage: Key[Array, "day"] | None, noise: NoiseKind | None
) -> tuple[State, Counts]:
    """The last state, and every day's counts, of the expectation model or a filtered path."""
    run = partial(_run_to_the_end, lineage=lineage, noise=noise)
    return (with_loops_as_kernels(run) if noise is None else run)(bound, parameters)


def _run_to_the_end(
    bound: Bound, parameters: Vector, lineage: Key[Array, "day"] | None, noise: NoiseKind | None
) -> tuple[State, Counts]:
    inputs, layout = bound.inputs_at(parameters), bound.layout
    rates, every_day = make_rates(inputs), (make_moments(inputs, layout), lineage)
    state, counts = None, []
    for segment in layout.segments:
        stretch = Stretch(layout, segment, None if noise is None else Randomness(noise, "fast"))
        state, record = stretch.advance(
            rates, stretch.enter(state, inputs), *stretch.within(every_day)
        )
        counts.append(stack_counts(*record))
    assert state is not None
    return state, jnp.concatenate(counts)


@jax.jit(static_argnames="noise")
def run_on(
    extended: Bound,
    parameters: Vector,
    past: tuple[State, Counts],
    factors: Float[Array, "day"],
    key: Key[Array, ""],
    baseline_days: int,
    noise: NoiseKind,
) -> Counts:
    """The past's counts, and then those of a random future.

    Its transmission is `factors` times the mean of the past's last `baseline_days`.
    """
    inputs, layout = extended.inputs_at(parameters), extended.layout
    state, counts = past
    start = len(counts)
    fitted = inputs.curves.transmission
    recent = jnp.arange(start) >= start - baseline_days
    level = fitted[:start].mean(1) @ recent / recent.sum()
    transmission = fitted.at[start:].set(level * factors[:, None])
    inputs = inputs._replace(curves=inputs.curves._replace(transmission=transmission))

    future = Segment(start, layout.days, layout.segments[-1].classes)
    stretch = Stretch(layout, future, Randomness(noise, "fast"))
    _, record = stretch.advance(
        make_rates(inputs),
        stretch.enter(state, inputs),
        stretch.within(make_moments(inputs, layout)),
        jax.random.split(key, len(factors)),
    )
    return jnp.concatenate([counts, stack_counts(*record)])
