"""The numbers that a run takes, and what fixes its shapes."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxtyping import Array, Float, Int

STEPS_PER_DAY = 2
STEP = 1 / STEPS_PER_DAY

Scalar = Float[Array, ""]
ByDose = Float[Array, "day dose group"]


@dataclass(frozen=True)
class Layout:
    antibody_days: int
    """From infection to a positive test."""


class Infection(NamedTuple):
    growth_rate: Scalar
    seeding: Scalar
    """The logarithm of a multiple of the share who are infectious on the first day."""
    latent_days: Scalar
    infectious_days: Scalar
    positive_days: Scalar
    """For which the recovered still test positive."""
    immunity_days: Float[Array, "day"]


class Transmission(NamedTuple):
    contacts: Float[Array, "day group group"]
    """Per pair of people, on any scale."""
    susceptibility: Float[Array, "period group"]
    period: Int[Array, "day"]
    walk_sd: Scalar
    jumps: Float[Array, "jump"]
    """In units of `walk_sd`."""
    jumped: Float[Array, "day jump"]


class Severity(NamedTuple):
    logits: Float[Array, "group"]
    shifts: Float[Array, "ramp group"]
    ramps: Float[Array, "day ramp"]
    delay: Float[Array, "step"]


class Vaccination(NamedTuple):
    rates: ByDose
    """Per day, of moving on to the next dose."""
    against_infection: ByDose
    against_event: ByDose


class Inputs(NamedTuple):
    population: Float[Array, "group"]
    infection: Infection
    transmission: Transmission
    severity: Severity
    vaccination: Vaccination
    scaling: Float[Array, "day"]
    """What multiplies transmission."""
