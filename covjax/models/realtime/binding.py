"""A study and a region's data, as the arrays that the real-time model takes."""

import math
from typing import Any

import numpy as np

from covjax.data.tables.cells import key
from covjax.models.columns import POPULATION
from covjax.models.context import Binding, Context
from covjax.models.realtime.equations import inputs as model
from covjax.models.realtime.equations import timeline
from covjax.models.realtime.schema import RealtimeStudy
from covjax.models.realtime.vaccination import make_vaccination
from covjax.study.values import parameters_in

_WEEK = 7


def bind(context: Context[RealtimeStudy]) -> Binding:
    study, link = context.study, context.link
    days = np.minimum(np.arange(len(context.dates)) + 1, study.day(context.until))
    course: dict[str, Any] = dict(study.infection)
    starts, lengths = zip(*course.pop("immunity_days"), strict=True)
    places = np.maximum(np.searchsorted(list(map(study.day, starts)), days, "right") - 1, 0)
    layout = model.Layout(course.pop("antibody_days"))
    notes: list[str] = []
    vaccination = make_vaccination(study, context.data, context.dates, context.until, notes)
    values: dict[str, Any] = {
        "population": context.people,
        "infection": model.Infection(
            **{name: link(value) for name, value in course.items()},
            immunity_days=link.interpolated(lengths, places),
        ),
        "transmission": _transmission(context, days),
        "severity": _severity(context, days),
        "vaccination": vaccination._replace(rates=vaccination.rates * context.scenario.vaccination),
        "scaling": context.scenario.scaling(context.dates),
    }
    averaged, priors = _averaged(study), context.priors
    jumps = [name for _, name in study.jumps(context.until) if name in priors]
    return Binding(
        layout,
        model.Inputs(**values),
        notes,
        measures=[(name, "the model") for name in (*averaged, "infections_so_far")],
        averaged=averaged,
        vaccinates=bool(np.any(vaccination.rates)),
        latent=[name for name in jumps if priors[name].is_standard_normal],
        scales=parameters_in(study.transmission.walk_sd),
    )


def _transmission(context: Context[RealtimeStudy], days: np.ndarray) -> model.Transmission:
    study, link, size = context.study, context.link, len(context.people)
    section = study.transmission
    ratios = context.data.arrays.get("contact_ratios", np.zeros(0)).reshape(-1, size, size)
    ratios = np.concatenate([np.ones((1, size, size)), ratios])
    week = np.maximum((days - study.day(section.first_week) + _WEEK - 1) // _WEEK, 0)
    jumps = study.jumps(context.until)
    values: dict[str, Any] = {
        "contacts": context.data.contacts * ratios[np.minimum(week, len(ratios) - 1)],
        "susceptibility": link([section.susceptibility_before, section.susceptibility_after]),
        "period": np.minimum(week, 1),
        "walk_sd": link(section.walk_sd),
        "jumps": link([name for _, name in jumps]),
        "jumped": 1.0 * (days[:, None] >= [study.day(date) for date, _ in jumps]),
    }
    return model.Transmission(**values)


def _severity(context: Context[RealtimeStudy], days: np.ndarray) -> model.Severity:
    study, section, ramps = (
        context.study,
        context.study.severity,
        context.study.ramps(context.until),
    )
    since = days[:, None] - np.array([study.day(date) for date, _ in ramps]) + 1
    shifts = np.array([names for _, names in ramps], object).reshape(-1, len(context.people))
    mean = sum(delay.mean for delay in section.delays)
    sd = math.hypot(*(delay.sd for delay in section.delays))
    progress: Any = np.clip(since / section.ramp_days, 0, 1)
    delay = timeline.delay_kernel(mean, sd)
    return model.Severity(context.link(section.logits), context.link(shifts), progress, delay)


def _averaged(study: RealtimeStudy) -> dict[str, str]:
    suffixes = ["", "_so_far", *(f"_{key(band)}" for band in study.groups)]
    weights = {study.risk + suffix: f"infections{suffix}" for suffix in suffixes}
    weights |= dict.fromkeys(("rt", "rt_effective"), "infections")
    return weights | dict.fromkeys(("prevalence", "ever_infected"), POPULATION)
