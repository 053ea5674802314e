"""Who can infect whom on a day, under restrictions."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from covjax.models.arrays import once
from covjax.models.household.equations.inputs import Day, Inputs, Matrix, Scalar

_CLOSENESS_AT_HOME = 1.3
_MORE_AT_HOME = 0.25
_PUBLIC_FACING = 0.3


class Spread(NamedTuple):
    """The force of infection for each infectious person, and how long they stay so."""

    at_home: Matrix
    outside: Matrix
    quarantine: Scalar
    recovery_rate: Scalar


def level_on(inputs: Inputs, day: Day) -> Float[Array, "*day"]:
    return (1 - day.relaxed) * inputs.levels[day.period] + day.relaxed * inputs.target_level


def variant_multiplier(inputs: Inputs, day: Day) -> Float[Array, "*day"]:
    return 1 + inputs.regional.variant_advantage * day.variant_share


def spread_on(inputs: Inputs, day: Day, level: Scalar, multiplier: Scalar) -> Spread:
    contacts, disease = inputs.contacts, inputs.disease
    adherence = level * jnp.where(contacts.pupil, day.pupil_adherence, 1)
    at_school, at_work, elsewhere = (day.reductions[place] * adherence for place in range(3))
    out = 1 - elsewhere
    staying_in = elsewhere + contacts.pupil * at_school + contacts.worker * at_work
    home = contacts.home * (1 + _MORE_AT_HOME * staying_in[:, None])
    customers = 1 - _PUBLIC_FACING * contacts.adult[:, None] * elsewhere
    outside = (
        contacts.school * (1 - at_school[:, None])
        + contacts.work * (1 - at_work[:, None]) * customers
        + contacts.other * out[:, None] * out
    )
    regional = jnp.where(day.seeding, 1, inputs.regional.scaling * day.susceptibility)
    risk = disease.recovery_rate * multiplier * regional * disease.susceptibility
    risk = risk / inputs.population
    return Spread(
        at_home=once(jnp.where(day.seeding, 0, _CLOSENESS_AT_HOME) * home * risk),
        outside=once((outside + day.seeding * home) * risk),
        quarantine=day.quarantine * level,
        recovery_rate=disease.recovery_rate * day.recovery,
    )
