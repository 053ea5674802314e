"""The numbers that a run takes, and what fixes its shapes."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]
ByGroup = Float[Array, "group"]
Matrix = Float[Array, "group group"]
Kernel = Float[Array, "delay"]


@dataclass(frozen=True)
class Layout:
    days: int
    longest_stay: int
    whole_people: bool
    """Whether moves between doses are rounded, which leaves them no gradient."""
    steps_per_day: int


class Disease(NamedTuple):
    latency_rate: Scalar
    recovery_rate: Scalar
    asymptomatic_infectivity: Scalar
    symptomatic: ByGroup
    susceptibility: ByGroup


class Contacts(NamedTuple):
    """Daily contacts without restrictions, and who goes to school or to work."""

    home: Matrix
    school: Matrix
    work: Matrix
    other: Matrix
    pupil: Bool[Array, "group"]
    adult: Bool[Array, "group"]
    worker: Bool[Array, "group"]


class Regional(NamedTuple):
    scaling: Scalar
    seed: Scalar
    variant_advantage: Scalar
    admission_factor: Scalar
    icu_factor: Scalar
    death_factor: Scalar
    ward_stretch: Scalar
    icu_stretch: Scalar


class Day(NamedTuple):
    """What holds from the start of a day. Over a run each array has a leading axis, from day 0."""

    running: Bool[Array, ""]
    seeding: Bool[Array, ""]
    """The days before the first, in which the seed settles into its stages."""
    sown: Bool[Array, ""]
    """The last of those."""
    period: Int[Array, ""]
    relaxed: Scalar
    """How far the level of restrictions has gone from its period's to the target."""
    reductions: Float[Array, "3"]
    """At a level of 1, of contacts at school, at work and elsewhere."""
    quarantine: Scalar
    """The share of homes that quarantine, at a level of 1."""
    pupil_adherence: Scalar
    variant_share: Scalar
    recovery: Scalar
    susceptibility: Scalar
    dose_step: Int[Array, ""]
    """Which step of the campaign begins, or −1."""
    segment: Int[Array, ""]


class Campaign(NamedTuple):
    uptake: ByGroup
    first: Float[Array, "step group"]
    """The share of those still waiting who get a first dose."""
    second: Float[Array, "step"]
    """The share of those who are due who get a second."""
    interval: Int[Array, ""]
    """In steps."""
    susceptibility: Float[Array, "dose 1"]
    severity: Float[Array, "dose group"]


class Care(NamedTuple):
    admission: ByGroup
    icu: ByGroup
    death: ByGroup
    to_admission: Kernel
    to_icu: Kernel
    to_death: Kernel
    ward_stay: Kernel
    icu_stay: Kernel
    ward_stay_of_icu: Kernel


class Inputs(NamedTuple):
    population: ByGroup
    seed_shape: ByGroup
    disease: Disease
    contacts: Contacts
    regional: Regional
    levels: Float[Array, "period"]
    target_level: Scalar
    days: Day
    campaign: Campaign
    care: Care
    scaling: Float[Array, "day"]
    """What multiplies transmission, from day 1."""
