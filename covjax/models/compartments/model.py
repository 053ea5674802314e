"""The model whose compartments and flows a study writes."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Array, Float, Key

from covjax.compiling.loops import with_loops_as_kernels
from covjax.compiling.programs import program
from covjax.models.columns import POPULATION, Columns
from covjax.models.compartments import checks
from covjax.models.compartments.binding import bind_model
from covjax.models.compartments.equations import timeline
from covjax.models.compartments.schema import INFECTIONS, CompartmentsStudy
from covjax.models.context import Binding, Context, Instance
from covjax.models.contract import Chance, Checks, Model
from covjax.models.days import Counts, Days, Equations, Vector
from covjax.models.structure import Arrow, Box, Structure
from covjax.study.processes import Process
from covjax.study.values import find
from covjax.transitions.randomness import Randomness

_MOST_DRAWN = 80
# Where an infection never ends, rounding gives an R far above this, of either sign.
_MOST_R = 1e9
_NUMBERS = ("rt", "rt_effective")


def _bind(context: Context[CompartmentsStudy]) -> Binding:
    study, doses, notes = context.study, context.data.doses, []
    if len({study.flows[name].source for name in study.infection_flows}) > 1:
        others = [name for name, one in study.compartments.items() if one.naive_share]
        but = f", but for the naive_share of {' and '.join(others)}" if others else ""
        notes.append(f"R without immunity counts everyone as in {study.naive}{but}")
    levels = [(flow.transmission, flow.r0) for flow in study.flows.values()]
    return Binding(
        *bind_model(context),
        notes=notes,
        measures=[(name, "the model") for name in _NUMBERS],
        averaged=dict.fromkeys(_NUMBERS, INFECTIONS if study.infection_flows else POPULATION),
        structure=_structure(study),
        follows_itself=any(one.name for _, one in find(Process, levels)),
        vaccinates=bool(doses.loc[doses["dose"] <= study.dose_count, "count"].any()),
    )


def _structure(study: CompartmentsStudy) -> Structure | None:
    infectious = {name for flow in study.flows.values() for name in flow.by or ()}
    boxes = [
        Box(name, one.label or name, study.stages_of(name), name in infectious)
        for name, one in study.compartments.items()
    ]
    arrows = [
        Arrow(flow.label or name, flow.source, target, flow.kind == "infection")
        for name, flow in study.flows.items()
        for target in flow.branches
    ]
    return Structure(boxes, arrows) if len(boxes) + len(arrows) <= _MOST_DRAWN else None


def _counts(model: Equations, parameters: Vector, *chance: object) -> Counts:
    return timeline.run(model.inputs_at(parameters), model.layout, *chance)[1]  # type: ignore[arg-type]


def _measure(model: Instance, parameters: Vector, chance: Chance) -> tuple[Columns, Counts]:
    counts, *numbers = jax.device_get(_measured_run(model.bound, parameters, *chance[:2]))
    finite = (np.where(np.abs(values) < _MOST_R, values, np.nan) for values in numbers)
    return model.columns(counts) | dict(zip(_NUMBERS, finite, strict=True)), counts


@program("randomness")
def _measured_run(
    model: Equations,
    parameters: Vector,
    keys: Key[Array, " day"] | None,
    randomness: Randomness | None,
) -> tuple[Counts, Float[Array, " day"], Float[Array, " day"]]:
    """The counts, and R without immunity and with it."""
    inputs = model.inputs_at(parameters)
    whole = partial(timeline.run, layout=model.layout, keys=keys, randomness=randomness)
    states, counts = (with_loops_as_kernels(whole) if keys is None else whole)(inputs)
    return counts, *timeline.reproduction_numbers(inputs, model.layout, states)


COMPARTMENTS = Model(
    "compartments",
    schema=CompartmentsStudy,
    bind=_bind,
    days=Days(timeline.periods, timeline.cpu_batch, timeline.no_shocks),
    counts=_counts,
    measure=_measure,
    checks=Checks(
        checks.faults, checks.cautions, of_draws=checks.of_draws, of_values=checks.of_values
    ),
)
