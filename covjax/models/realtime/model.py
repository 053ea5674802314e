"""The real-time model of Birrell et al."""

import datetime
from collections.abc import Iterator

import jax
from jaxtyping import Array

from covjax.compiling.loops import with_loops_as_kernels
from covjax.compiling.programs import program
from covjax.data.tables.cells import key
from covjax.findings import Finding, no_effect
from covjax.models.checking import before, doses_left_out
from covjax.models.columns import Columns
from covjax.models.context import Instance
from covjax.models.contract import Chance, Checks, Model
from covjax.models.days import Counts, Equations, Vector
from covjax.models.realtime.binding import bind
from covjax.models.realtime.equations import timeline
from covjax.models.realtime.schema import RealtimeStudy
from covjax.numerics import quotient
from covjax.study.values import parameters_in


def _counts(bound: Equations, parameters: Vector) -> Counts:
    inputs = bound.inputs_at(parameters)
    return timeline.counts_of(inputs, bound.layout, timeline.run(inputs))


def _measure(
    model: Instance[RealtimeStudy], parameters: Vector, _: Chance
) -> tuple[Columns, Counts]:
    counts, history, destined, effective, naive = jax.device_get(_measured(model.bound, parameters))
    columns = model.columns(counts)
    infections, everyone = history.infections.sum(1), model.people.sum()
    so_far = columns["infections"].cumsum()
    columns |= {
        "rt": naive,
        "rt_effective": effective,
        "prevalence": columns["pcr_positive"] / everyone,
        "ever_infected": 1 - history.never_infected.sum(1) / everyone,
        "infections_so_far": so_far,
        model.study.risk: quotient(destined.sum(1), columns["infections"]),
        f"{model.study.risk}_so_far": quotient(destined.sum(1).cumsum(), so_far),
    }
    for group, band in enumerate(map(key, model.study.groups) if len(model.people) > 1 else ()):
        columns[f"infections_{band}"] = infections[:, group]
        columns[f"{model.study.risk}_{band}"] = quotient(destined[:, group], infections[:, group])
    return columns, counts


@program()
@with_loops_as_kernels
def _measured(
    bound: Equations, parameters: Vector
) -> tuple[Counts, timeline.History, Array, Array, Array]:
    inputs = bound.inputs_at(parameters)
    history = timeline.run(inputs)
    return (
        timeline.counts_of(inputs, bound.layout, history),
        history,
        timeline.risks(inputs.severity) * history.at_risk.sum(1),
        timeline.reproduction_numbers(inputs, history.open_to_infection),
        timeline.reproduction_numbers(inputs, inputs.population),
    )


def _cautions(model: Instance[RealtimeStudy]) -> Iterator[Finding]:
    study, rows = model.study, model.data.doses
    if (section := study.vaccination) is not None:
        first = study.origin + datetime.timedelta(1 - section.lag)
        counted = rows.drop(before(rows, section.eras[0].start).index)
        cause, advice = f"take effect by the origin, {study.origin}", "Start the study earlier."
        yield from doses_left_out(before(counted, first), cause, advice)
    if parameters_in(study.transmission.walk_sd) and not study.jumps(study.end):
        yield no_effect("transmission.walk_sd", "no jump is `quiet_days` before the end")


def _notes(model: Instance[RealtimeStudy]) -> Iterator[str]:
    if (section := model.study.vaccination) is not None:
        count = before(model.data.doses, section.eras[0].start)["count"].sum()
        if count >= 1:
            yield f"vaccination: left out {count:,.0f} doses from before the first era"


REALTIME = Model(
    "realtime",
    schema=RealtimeStudy,
    bind=bind,
    counts=_counts,
    measure=_measure,
    checks=Checks(cautions=_cautions, notes=_notes),
)
