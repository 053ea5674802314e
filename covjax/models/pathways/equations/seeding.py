"""How much of each step falls in a variant's seeding window."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from covjax.models.pathways.equations.layout import STEP, Smoothing

Days = Float[Array, "*step"]


def time_seeding(
    since: Days, length: Days, smoothing: Smoothing, smoothed: Bool[np.ndarray, "*step"]
) -> Days:
    """For steps that begin `since` days after a window of this `length` opens."""
    edges = jnp.stack([since, since - length])
    passed = _past_an_edge(edges, "nothing")
    if smoothing != "nothing":
        passed = jnp.where(smoothed, _past_an_edge(edges, smoothing), passed)
    return passed[0] - passed[1]


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _past_an_edge(since: Days, smoothing: Smoothing) -> Days:
    """The part of a step that comes after an edge, or its mean as the edge moves by a step."""
    if smoothing != "value":
        return jnp.clip(since + STEP, 0, STEP)
    middle = jnp.clip(since / STEP + 0.5, -1, 1)
    return STEP * (0.5 + middle - middle * jnp.abs(middle) / 2)


@_past_an_edge.defjvp
def _slope(smoothing: Smoothing, primals: tuple[Days], tangents: tuple[Days]) -> tuple[Days, Days]:
    # JAX's own rule for each `clip` keeps four arrays as long as the run, and compiles each apart.
    (since,) = primals
    apart = jnp.abs(since / STEP + 0.5)
    slope = (1 + jnp.sign(0.5 - apart)) / 2 if smoothing == "nothing" else jnp.maximum(1 - apart, 0)
    return _past_an_edge(since, smoothing), slope * tangents[0]
