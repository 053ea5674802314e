"""Days into a run, and symptoms into admissions, beds and deaths."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from covjax.models.arrays import ratio
from covjax.models.delays import delayed
from covjax.models.household.equations.contacts import level_on, spread_on, variant_multiplier
from covjax.models.household.equations.infection import (
    STAGES,
    SYMPTOMATIC,
    People,
    advance_day,
    seeded,
)
from covjax.models.household.equations.inputs import Day, Inputs, Kernel, Layout, Scalar
from covjax.models.household.equations.vaccination import Ledger, empty_ledger, vaccinate

FLOWS = ("infections", "symptomatic", "weighted", "admissions", "icu_admissions", "deaths")
QUANTITIES = (*FLOWS[:4], "occupancy", "icu_admissions", "icu_occupancy", "deaths")


class History(NamedTuple):
    """A row for each day from day 0: its doses, and then the state at its end."""

    moved: Float[Array, "day 2 group"]
    dosed: Float[Array, "day dose group"]
    """The susceptible, just after those doses."""
    infected: Float[Array, "day dose group"]
    exposed: Float[Array, "day group"]
    onsets: Float[Array, "day group"]
    infectious: Float[Array, "day symptomatic group"]


def multipliers(inputs: Inputs) -> Float[Array, "day"]:
    """The variant's, and any scaling. The run has one day more than it reports."""
    return variant_multiplier(inputs, inputs.days) * jnp.append(inputs.scaling, inputs.scaling[-1])


def run(inputs: Inputs, layout: Layout) -> History:
    disease, campaign = inputs.disease, inputs.campaign

    @partial(jax.checkpoint, prevent_cse=False)
    def one_day(
        carry: tuple[People, Ledger], today: tuple[Day, Scalar, Scalar]
    ) -> tuple[tuple[People, Ledger], History]:
        (people, ledger), day = carry, today[0]
        dosed, ledger, moved = vaccinate(
            people.susceptible, ledger, campaign, day.dose_step, layout.whole_people
        )
        susceptible, *infected = advance_day(
            people._replace(susceptible=dosed),
            spread_on(inputs, *today),
            disease,
            campaign.susceptibility,
            day.running * 1.0,
            layout.steps_per_day,
        )
        size = jnp.where(day.sown, inputs.regional.seed, 1)
        people = People(susceptible, *(size * counts for counts in infected))
        shown = day.sown | (day.running & ~day.seeding)
        record = History(
            moved=moved,
            dosed=dosed,
            infected=dosed - susceptible,
            exposed=shown * people.exposed.sum((0, 1)),
            onsets=shown * STAGES * disease.latency_rate * people.exposed[-1].sum(0),
            infectious=jnp.stack([(kind * people.infectious).sum(0) for kind in _KINDS]),
        )
        return (people, ledger._replace(infected=ledger.infected + record.infected)), record

    start = (seeded(inputs.population, inputs.seed_shape), empty_ledger(campaign))
    every_day = (inputs.days, level_on(inputs, inputs.days), multipliers(inputs))
    return jax.lax.scan(one_day, start, every_day)[1]


_KINDS = (SYMPTOMATIC, ~SYMPTOMATIC)


def counts_of(
    inputs: Inputs, layout: Layout, history: History, tapered: bool = False
) -> Float[Array, "day quantity group"]:
    """`QUANTITIES`, from day 1.

    A stay's curve stops short of 0, so beds jump whenever a stretch brings another day within it.
    If `tapered`, that day comes in gradually, as a search or a sampler by gradients needs.
    """
    care, regional, segment = inputs.care, inputs.regional, inputs.days.segment

    def over_segment(by_dose: Array) -> Array:
        return jax.ops.segment_sum(by_dose.sum(1), segment, len(segment))[segment]

    def stay(curve: Kernel, stretch: Scalar) -> Kernel:
        days, known = jnp.arange(layout.longest_stay), jnp.arange(len(curve))
        if not tapered:
            return jnp.interp(days / stretch, known, curve, right=0)
        within = jnp.clip(known[-1] * stretch - days + 0.5, 0, 1)
        return within * jnp.interp(days / stretch, known, curve)

    # Cases are made milder by the doses of those infected in the same segment.
    spared = over_segment((1 - inputs.campaign.severity) * history.infected)
    symptomatic = inputs.disease.symptomatic * history.onsets
    weighted = symptomatic * (1 - ratio(spared, over_segment(history.infected)))
    admissions = regional.admission_factor * care.admission * delayed(care.to_admission, weighted)
    to_icu = regional.icu_factor * care.icu * delayed(care.to_icu, weighted)
    rows = (
        inputs.disease.latency_rate * history.exposed,
        symptomatic,
        weighted,
        admissions,
        delayed(stay(care.ward_stay, regional.ward_stretch), admissions)
        + delayed(stay(care.ward_stay_of_icu, regional.ward_stretch), to_icu),
        to_icu,
        delayed(stay(care.icu_stay, regional.icu_stretch), to_icu),
        regional.death_factor * care.death * delayed(care.to_death, admissions),
    )
    return jnp.stack(rows, axis=1)[: layout.days]
