"""Running the household model for more than its counts."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from covjax.compiling.loops import with_loops_as_kernels
from covjax.compiling.programs import program
from covjax.models.days import Counts, Equations, Vector
from covjax.models.household.equations.contacts import level_on, spread_on, variant_multiplier
from covjax.models.household.equations.inputs import Inputs, Layout
from covjax.models.household.equations.reproduction import basic_number, reproduction_number
from covjax.models.household.equations.timeline import History, counts_of, multipliers, run
from covjax.study.linking import fill

ByDay = Float[Array, "day"]


class Measured(NamedTuple):
    """All but the counts have a row for each day from day 0, and hold after that day's doses."""

    counts: Counts
    history: History
    level: ByDay
    variant_multiplier: ByDay
    effective: ByDay
    without_immunity: ByDay
    basic: ByDay


@program()
@with_loops_as_kernels
def measured_run(bound: Equations, parameters: Vector) -> Measured:
    inputs: Inputs = bound.inputs_at(parameters)
    history, levels = run(inputs, bound.layout), level_on(inputs, inputs.days)

    def numbers(today: tuple, susceptible: Array) -> tuple[Array, ...]:
        spread, disease = spread_on(inputs, *today), inputs.disease
        open_to_infection = (inputs.campaign.susceptibility * susceptible).sum(0)
        return (
            reproduction_number(spread, disease, open_to_infection),
            reproduction_number(spread, disease, inputs.population),
            basic_number(spread, disease, inputs.population),
        )

    every_day = ((inputs.days, levels, multipliers(inputs)), history.dosed)
    return Measured(
        counts_of(inputs, bound.layout, history),
        history,
        levels,
        variant_multiplier(inputs, inputs.days),
        *jax.lax.map(lambda row: numbers(*row), every_day, batch_size=16),
    )


def stacked_counts(
    bounds: Sequence[Equations], parameters: Sequence[Vector], vmapped: bool
) -> Float[np.ndarray, "case day quantity"]:
    """The counts of several regions or scenarios, summed over ages: in one call, or in turn."""
    inputs = [_fill(one.inputs, vector) for one, vector in zip(bounds, parameters, strict=True)]
    counts = partial(_summed_counts, layout=bounds[0].layout)
    if not vmapped:
        return np.stack([counts(one) for one in inputs])
    return np.asarray(jax.vmap(counts)(jax.tree.map(lambda *rows: jnp.stack(rows), *inputs)))


_fill = jax.jit(fill)


@program("layout")
def _summed_counts(inputs: Inputs, layout: Layout) -> Float[Array, "day quantity"]:
    counts = with_loops_as_kernels(lambda one: counts_of(one, layout, run(one, layout)))
    return counts(inputs).sum(2)


@jax.jit
def unrestricted_numbers(
    bound: Equations, parameters: Vector, open_to_infection: Float[Array, "case group"]
) -> Float[Array, "case"]:
    """R with no restrictions and the variant as it is on the last day."""
    inputs: Inputs = bound.inputs_at(parameters)
    last = jax.tree.map(lambda x: x[-1], inputs.days)
    spread = spread_on(inputs, last, jnp.zeros(()), variant_multiplier(inputs, last))
    return jax.vmap(lambda row: reproduction_number(spread, inputs.disease, row))(open_to_infection)
