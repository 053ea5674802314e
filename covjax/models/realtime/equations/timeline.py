"""Steps into a run, and infections into what is observed."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from scipy import stats

from covjax.models.delays import delayed
from covjax.models.perron import leading
from covjax.models.realtime.equations.infection import (
    POSITIVE,
    Day,
    State,
    first_state,
    make_days,
    step,
    transmission,
)
from covjax.models.realtime.equations.inputs import STEP, STEPS_PER_DAY, Inputs, Layout, Severity

ByDay = Float[Array, "day group"]
_DELAYS_KEPT = 0.9999


class History(NamedTuple):
    """Flows by step, and stocks at midday."""

    infections: Float[Array, "day step group"]
    at_risk: Float[Array, "day step group"]
    """Infections, each weighted by the risk of the event that its doses leave."""
    positive: ByDay
    never_infected: ByDay
    open_to_infection: ByDay
    people: ByDay


def run(inputs: Inputs) -> History:
    @partial(jax.checkpoint, prevent_cse=False)
    def one_day(state: State, row: tuple[Day, Array]) -> tuple[State, History]:
        today, spared = row
        midday, morning = step(state, today)
        state, evening = step(midday, today)
        infections = jnp.stack([morning, evening])
        return state, History(
            infections=infections.sum(1),
            at_risk=((1 - spared) * infections).sum(1),
            positive=midday[POSITIVE].sum((0, 1)),
            never_infected=midday[0].sum(0),
            open_to_infection=(today.susceptibility * (midday[0] + midday[-1])).sum(0),
            people=midday.sum((0, 1)),
        )

    chances, ages = transmission(inputs)
    rows = (make_days(inputs, chances), inputs.vaccination.against_event)
    return jax.lax.scan(one_day, first_state(inputs, ages), rows)[1]


def risks(severity: Severity) -> ByDay:
    """The chance of the event for an unvaccinated person who is infected on each day."""
    return jax.nn.sigmoid(severity.logits + severity.ramps @ severity.shifts)


def delay_kernel(mean: float, sd: float) -> Float[Array, "step"]:
    """A gamma distribution by step. The last takes the whole tail."""
    gamma = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    steps = int(-(-gamma.ppf(_DELAYS_KEPT) // STEP))
    return jnp.diff(gamma.cdf(STEP * jnp.arange(steps + 1)), append=1.0)


def events(delay: Float[Array, "step"], destined: Float[Array, "day step group"]) -> ByDay:
    by_step = delayed(delay, destined.reshape(len(destined) * STEPS_PER_DAY, -1))
    return by_step.reshape(destined.shape).sum(1)


def counts_of(
    inputs: Inputs, layout: Layout, history: History
) -> Float[Array, "day quantity group"]:
    """Infections, events, and those who would test positive by PCR and for antibodies."""
    severity, days = inputs.severity, len(history.positive)
    ever_infected = inputs.population - history.never_infected
    rows = (
        history.infections.sum(1),
        events(severity.delay, risks(severity)[:, None] * history.at_risk),
        history.positive,
        jnp.pad(ever_infected, ((layout.antibody_days, 0), (0, 0)))[:days],
    )
    return jnp.stack(rows, axis=1)


def reproduction_numbers(inputs: Inputs, open_to_infection: Float[Array, "*day group"]) -> Array:
    chances = transmission(inputs)[0] * inputs.infection.infectious_days
    return leading(open_to_infection[..., None] * chances)[0]
