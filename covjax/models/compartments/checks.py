"""What may be wrong with a model that is validly written."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from covjax.compiling.programs import program
from covjax.data.region import RegionData
from covjax.findings import Finding
from covjax.models.checking import NOTABLE
from covjax.models.compartments import routes
from covjax.models.compartments.equations.rates import starting_people
from covjax.models.compartments.equations.rows import add_up
from covjax.models.compartments.equations.timeline import make_schedule
from covjax.models.compartments.equations.wiring import wire
from covjax.models.compartments.schema import MOST_STEPS, CompartmentsStudy
from covjax.models.compartments.sections import REST
from covjax.models.context import Draws, Instance
from covjax.models.days import Equations, Vector
from covjax.study.linking import fill

# The most that a stage's rates may add up to in a step. A stay is then 27% longer than written.
_MOST_HAZARD = 0.5
# The most people whom one person may infect in a step.
_MOST_SPREAD = 1.0
_PRIOR_DRAWS = 400


def faults(model: Instance[CompartmentsStudy]) -> Iterator[Finding]:
    return overfull(model.study, model.bound, model.typical[None], "")


def cautions(model: Instance[CompartmentsStudy]) -> Iterator[Finding]:
    study, bound, typical = model.study, model.bound, model.typical
    yield from unreachable(study)
    yield from idle_doses(study, model.data)
    yield from lost_in_rounding(study, bound, typical)
    yield from too_fast(study, bound, typical, "")
    shares = np.random.default_rng(0).random((len(model.priors), _PRIOR_DRAWS))
    draws = [p.quantile(row) for p, row in zip(model.priors.values(), shares, strict=True)]
    yield from overfull(study, bound, np.reshape(draws, shares.shape).T, "the prior")


def of_draws(model: Instance[CompartmentsStudy], draws: Draws) -> Iterator[Finding]:
    yield from overfull(model.study, model.bound, draws, "the draws")
    if not any(too_fast(model.study, model.bound, model.typical, "")):
        yield from too_fast(model.study, model.bound, np.median(draws, 0), " at these parameters")


def of_values(model: Instance[CompartmentsStudy], values: np.ndarray) -> Iterator[Finding]:
    return overfull(model.study, model.bound, values[None], " at these parameters")


def unreachable(study: CompartmentsStudy) -> Iterator[Finding]:
    def holds_anyone(number: object) -> bool:
        if number is None or number == REST:
            return number == REST
        return any(study.curve_span(one)[1] > 0 for one in study.by_band(number))

    occupied = [
        name
        for name, one in study.compartments.items()
        if holds_anyone(one.start) or holds_anyone(one.start_share)
    ]
    found = routes.reached(study.flows, occupied)
    for name in study.compartments:
        if name not in found:
            yield Finding(
                "unreachable",
                f"compartments.{name}: nobody starts in it, and nobody can reach it.",
                "Give it a `start`, or a flow from where people are. An infection needs someone "
                "infectious on day 0, or `outside`.",
            )


def idle_doses(study: CompartmentsStudy, data: RegionData) -> Iterator[Finding]:
    lags = {flow.dose: flow.lag or 0 for flow in study.flows.values() if flow.dose}
    for dose in range(1, study.dose_count + 1):
        rows = data.doses[data.doses["dose"] == dose]
        if dose in lags:
            first = pd.Timestamp(study.origin) - pd.Timedelta(days=lags[dose])
            rows, cause = rows[rows["date"] < first], f"take effect before {study.origin}"
            advice = "Start the study earlier, or count those people in a `start`."
        else:
            cause, advice = "have no flow", f"Give a flow `dose = {dose}`, if they protect."
        if (count := rows["count"].sum()) >= 1:
            message = f"data.doses: {count:,.0f} of dose {dose} {cause}, and are left out."
            yield Finding("doses-left-out", message, advice)


def overfull(
    study: CompartmentsStudy, bound: Equations, draws: Draws, whose: str
) -> Iterator[Finding]:
    """Starting numbers above a band's population, in one draw or in a notable share of many."""
    stated, population = np.asarray(starting_numbers(bound, draws)), bound.inputs.population
    over = stated.sum(1) > np.asarray(population) * (1 + 1e-9)
    if over.any(1).mean() < NOTABLE:
        return
    band = int(over.sum(0).argmax())
    worst = stated[over[:, band], :, band].mean(0)
    names = [name for name, count in zip(study.compartments, worst, strict=True) if count > 0]
    where = f" aged {study.groups[band]}" if len(study.ages) > 1 else ""
    start = f"compartments: {', '.join(names)} start{'s' * (len(names) == 1)} with"
    if len(draws) == 1:
        cause = f"{worst.sum():,.7g} people{where}{whose}, but the population is"
    else:
        cause = f"too many people{where} in {over.any(1).mean():.0%} of {whose}, and are cut to"
    yield Finding(
        "start-above-population",
        f"{start} {cause} {population[band]:,.0f}.",
        "Lower `start` or `start_share`, or their priors.",
    )


def lost_in_rounding(
    study: CompartmentsStudy, bound: Equations, values: np.ndarray
) -> Iterator[Finding]:
    stated = np.asarray(starting_numbers(bound, values[None]))[0]
    for name, own in zip(study.compartments, stated, strict=True):
        if own.sum() >= 0.5 > own.max():
            yield Finding(
                "start-rounds-to-nobody",
                f"compartments.{name}: its start of {own.sum():.3g} is under half a person in "
                "every age band, so a stochastic run starts with nobody there.",
                "List each band's own number, as in start = [0, 1, 0].",
            )


def too_fast(
    study: CompartmentsStudy, bound: Equations, values: np.ndarray, whose: str
) -> Iterator[Finding]:
    leaving, spread = jax.device_get(_fastest(bound, values))
    steps, wiring = study.steps_per_day, wire(bound.layout)

    def advice(rate: float, most: float) -> str:
        needed = np.ceil(rate / most)
        if needed > MOST_STEPS:
            return f"Even steps_per_day = {MOST_STEPS} is too few: check the units, which are days."
        return f"Set steps_per_day = {needed:.0f} or more."

    for index, name in enumerate(study.compartments):
        rate = leaving[wiring.compartment == index].max()
        if (hazard := rate / steps) > _MOST_HAZARD * (1 + 1e-9):
            exits = [k for k, f in study.flows.items() if f.source == name and (f.rate or f.days)]
            yield Finding(
                "rate-too-fast",
                f"flows.{', '.join(exits)}: {'a stage of ' * (study.stages_of(name) > 1)}{name} is "
                f"left at {rate:.3g} a day{whose}, too fast for steps_per_day = {steps}: people "
                f"stay {hazard / -np.expm1(-hazard) - 1:.0%} longer than written.",
                advice(rate, _MOST_HAZARD),
            )
    leaders = [name for name, flow in study.flows.items() if flow.by is not None]
    for name, rate in zip(leaders, spread, strict=True):
        if rate / steps > _MOST_SPREAD:
            yield Finding(
                "rate-too-fast",
                f"flows.{name}: one person can infect {rate:.3g} a day{whose}, too fast for "
                f"steps_per_day = {steps}: the epidemic grows more slowly than written.",
                advice(rate, _MOST_SPREAD),
            )


@jax.jit
def starting_numbers(
    bound: Equations, draws: Float[Array, "draw parameter"]
) -> Float[Array, "draw compartment age"]:
    rows = np.array([one.start for one in bound.layout.compartments])
    return jax.vmap(lambda x: (fill(bound.inputs.numbers, x) * bound.inputs.units)[rows])(draws)


@program()
def _fastest(
    bound: Equations, parameters: Vector
) -> tuple[Float[Array, " slot"], Float[Array, " force"]]:
    """The highest rate of leaving each slot but by infection, and of spread by each force."""
    inputs, wiring = bound.inputs_at(parameters), wire(bound.layout)
    schedule = make_schedule(inputs, bound.layout)
    rates, forces = schedule.now(schedule.changing), np.arange(len(bound.layout.forces))[:, None]

    people = starting_people(inputs, bound.layout)
    at_risk = people[np.unique(wiring.infections.source)].sum(0)
    spread = (rates.transmission * at_risk) @ inputs.contacts
    spread, rates = jax.tree.map(lambda array: jnp.moveaxis(array, -2, 0), (spread, rates))

    def most(array: Array) -> Array:
        return array.max(tuple(range(1, array.ndim)), initial=0)

    entries = wiring.infections
    susceptibility = most(add_up(rates.infections, entries.flow, len(bound.layout.flows)))
    susceptibility = ((forces == entries.driver) * susceptibility[entries.flow]).max(1, initial=0)
    weight = ((forces == wiring.by_force) * most(rates.infectiousness)).max(1, initial=0)
    leaving = most(add_up(rates.others, wiring.others.source, wiring.slots))
    return leaving, most(spread) * weight * susceptibility
