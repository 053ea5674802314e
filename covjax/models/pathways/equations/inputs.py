"""The numbers that a run takes: a study's values, with its parameters filled in."""

from typing import NamedTuple

from jaxtyping import Array, Float

Scalar = Float[Array, ""]
ByGroup = Float[Array, "group"]
ByVariant = Float[Array, "variant"]
ByStep = Float[Array, "day step"]


class Curves(NamedTuple):
    """Values at the start of every step."""

    transmission: ByStep
    severe: ByStep
    community_death: ByStep
    icu: ByStep
    hospital_death: ByStep
    confirmed_on_arrival: ByStep
    confirmation_rate: ByStep
    discharge_speed: ByStep


class Infection(NamedTuple):
    """The course of an infection. Times are in days."""

    latent_stage_days: Scalar
    asymptomatic_days: Scalar
    presymptomatic_days: Scalar
    symptomatic_infectious_days: Scalar
    onset_to_admission_days: Scalar
    asymptomatic_infectivity: Scalar
    immunity_days: Scalar
    established_share: Scalar


class Severity(NamedTuple):
    """Probabilities by group, before curves, variants and vaccines multiply them."""

    symptomatic: ByGroup
    severe: ByGroup
    community_death: ByGroup
    icu: ByGroup
    ward_death: ByGroup
    icu_death: ByGroup
    stepdown_death: ByGroup
    ward_death_scale: Scalar
    icu_death_scale: Scalar
    stepdown_death_scale: Scalar


class Stays(NamedTuple):
    """Rates per day of leaving one stage of each pathway."""

    community_death: Scalar
    before_icu: Scalar
    ward_recovery: Scalar
    ward_death: Scalar
    icu_recovery: Scalar
    icu_stepdown_death: Scalar
    icu_death: Scalar
    stepdown_recovery: Scalar
    stepdown_death: Scalar


class Variants(NamedTuple):
    """Advantages and relative risks compare a variant with the one before it."""

    seeding_date: ByVariant
    seeding_days: ByVariant
    seeding_rate: ByVariant
    advantage: ByVariant
    serial_interval: ByVariant
    cross_protection: ByVariant
    relative_severe: ByVariant
    relative_icu: ByVariant
    relative_death: ByVariant
    reinfection_severe: ByVariant
    reinfection_death: ByVariant


class Effectiveness(NamedTuple):
    """The share of each outcome that a vaccine class prevents."""

    infection: Float[Array, "variant vaccine group"]
    disease: Float[Array, "variant vaccine group"]
    severe: Float[Array, "variant vaccine group"]
    death: Float[Array, "variant vaccine group"]
    transmission: Float[Array, "variant vaccine group"]


class Tests(NamedTuple):
    conversion_rate: Float[Array, "test"]
    positive_share: Float[Array, "test"]
    reversion_rate: Float[Array, "test"]


class Start(NamedTuple):
    """Shares on day 0, of the first variant and among the unvaccinated."""

    immune: ByGroup
    infected: ByGroup


class Inputs(NamedTuple):
    population: ByGroup
    contacts: Float[Array, "group group"]
    curves: Curves
    infection: Infection
    severity: Severity
    stays: Stays
    variants: Variants
    effectiveness: Effectiveness
    tests: Tests
    class_rates: Float[Array, "vaccine"]
    doses: Float[Array, "day dose group"]
    """Doses by the day on which they take effect."""
    serial_interval_alone: Scalar | None = None
    """The first variant's, if it has another one until the second can appear."""
    closed_contacts: Float[Array, "closed closed"] | None = None
    """Contacts among the last groups, such as in care homes, which `transmission` leaves alone."""
    start: Start | None = None
