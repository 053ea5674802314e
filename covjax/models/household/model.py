"""The household model of Moore et al."""

import datetime

import jax
import numpy as np

from covjax.models.columns import POPULATION, Columns
from covjax.models.context import Binding, Context, Instance
from covjax.models.contract import Chance, Checks, Model
from covjax.models.days import Counts, Equations, Vector
from covjax.models.household import checks
from covjax.models.household.binding import make_inputs, make_layout, make_plan
from covjax.models.household.calendar import period_on
from covjax.models.household.equations.timeline import counts_of, run
from covjax.models.household.measures import measured_run
from covjax.models.household.schema import HouseholdStudy
from covjax.models.household.sweeps import sweep_tables
from covjax.models.household.tables import simulation_tables
from covjax.study.values import parameters_in

_AVERAGED = dict.fromkeys(("restrictions", "ever_infected"), POPULATION)
_AVERAGED |= dict.fromkeys(("rt", "rt_effective"), "infections")


def _parameters(study: HouseholdStudy, until: datetime.date) -> list[str]:
    last = period_on(study, np.array([study.day(until)]), until)[0]
    return parameters_in([study.level_values[: last + 1], study.regional])


def _bind(context: Context[HouseholdStudy]) -> Binding:
    """Its `details` are the plan of the vaccine campaign."""
    study, plan = context.study, make_plan(context)
    return Binding(
        make_layout(context),
        make_inputs(context, plan),
        measures=[(name, "the model") for name in _AVERAGED],
        averaged=_AVERAGED,
        vaccinates=study.campaign.start <= context.last and any(study.campaign.weekly_supply),
        details=plan,
    )


def _counts(bound: Equations, parameters: Vector) -> Counts:
    inputs, tapered = bound.inputs_at(parameters), bound.smoothing != "nothing"
    return counts_of(inputs, bound.layout, run(inputs, bound.layout), tapered)


def _measure(
    model: Instance[HouseholdStudy], parameters: Vector, _: Chance
) -> tuple[Columns, Counts]:
    measured = jax.device_get(measured_run(model.bound, parameters))
    history, days = measured.history, len(model.dates)
    never_infected = (history.dosed - history.infected).sum((1, 2))[:days]
    # Before its first day, a region has no epidemic to measure.
    begun = np.where(np.asarray(model.bound.inputs.days.seeding), np.nan, 1)[1:]
    restricted = model.dates.date >= model.study.restrictions.levels[0][0]
    columns = model.columns(measured.counts) | {
        "rt": begun * measured.without_immunity[1:],
        "rt_effective": begun * measured.effective[1:],
        "restrictions": np.where(restricted, measured.level[1:], np.nan),
        "ever_infected": 1 - never_infected / model.people.sum(),
    }
    return columns, measured.counts


def _published(model: Instance[HouseholdStudy]) -> dict[str, float]:
    """The authors' one set of values."""
    study, arrays = model.study, model.data.arrays
    pairs = [*zip(study.level_values, arrays["levels"], strict=False)]
    pairs += [(value, arrays[name]) for name, value in study.regional]
    return {str(name): float(value) for name, value in pairs}


HOUSEHOLD = Model(
    "household",
    schema=HouseholdStudy,
    parameters=_parameters,
    bind=_bind,
    counts=_counts,
    measure=_measure,
    checks=Checks(checks.faults, checks.cautions, checks.notes),
    published=_published,
    tables=simulation_tables,
    sweep=sweep_tables,
    looks_ahead=True,
)
