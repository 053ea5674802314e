"""A study and a region's data, as the arrays that the real-time model takes."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from covjax.data.people.doses import daily_doses
from covjax.data.tables.cells import key
from covjax.models.columns import POPULATION
from covjax.models.context import Binding, Context
from covjax.models.realtime.equations import inputs as model
from covjax.models.realtime.equations import timeline
from covjax.models.realtime.schema import RealtimeStudy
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
    vaccination = _vaccination(context, notes)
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
    study = context.study
    section, ramps = study.severity, study.ramps(context.until)
    since = days[:, None] - np.array([study.day(date) for date, _ in ramps]) + 1
    shifts = np.array([names for _, names in ramps], object).reshape(-1, len(context.people))
    mean = sum(delay.mean for delay in section.delays)
    sd = math.hypot(*(delay.sd for delay in section.delays))
    progress: Any = np.clip(since / section.ramp_days, 0, 1)
    delay = timeline.delay_kernel(mean, sd)
    return model.Severity(context.link(section.logits), context.link(shifts), progress, delay)


def _vaccination(context: Context[RealtimeStudy], notes: list[str]) -> model.Vaccination:
    """Doses beyond those who can have them are left out, and reported in `notes`."""
    study, data, dates = context.study, context.data, context.dates
    section, days, groups = study.vaccination, len(dates), len(study.ages)
    lag = datetime.timedelta(0 if section is None else section.lag)
    if section is None or section.eras[0].start + lag > context.last:
        return model.Vaccination(*np.zeros((3, days, 1, groups)))

    table = data.doses[data.doses["date"] >= pd.Timestamp(section.eras[0].start)]
    first, shape = dates[0].date() - lag, (days, study.dose_count, groups)
    given, rates = daily_doses(table, first, shape), np.zeros((days, study.dose_count + 1, groups))
    people, surplus = np.vstack([data.population, np.zeros(shape[1:])]), 0.0
    for day, doses in enumerate(given):
        taken = np.minimum(doses, people[:-1])
        share = np.divide(taken, people[:-1], out=np.zeros_like(taken), where=taken > 0)
        # Two half-day steps at this rate move that share.
        rates[day, :-1] = np.minimum(2 * (1 - np.sqrt(1 - share)), 1)
        people[:-1] -= taken
        people[1:] += taken
        surplus += (doses - taken).sum()
    if surplus >= 1:
        notes.append(f"left out {surplus:,.0f} doses that outnumber those who could have them")

    branded = table[table["mrna"].notna()]
    known, mrna = (daily_doses(branded, first, shape, name).cumsum(0) for name in ("count", "mrna"))
    share = np.divide(mrna, known, out=np.full(shape, 0.5), where=known > 0)
    if (unknown := given[known == 0].sum()) >= 1:
        notes.append(f"{unknown:,.0f} doses have no known brand, and half are taken to be mRNA")
    starts = [study.day(era.start) for era in section.eras]
    known_days = np.minimum(np.arange(days) + 1, study.day(context.until))
    era = np.maximum(np.searchsorted(starts, known_days, "right") - 1, 0)

    def efficacy(outcome: str) -> np.ndarray:
        by_brand = np.array([getattr(one, outcome) for one in section.eras])[era]
        mixed = by_brand[..., :1] * (1 - share) + by_brand[..., 1:] * share
        return np.pad(mixed, ((0, 0), (1, 0), (0, 0)))

    return model.Vaccination(rates, efficacy("infection"), efficacy(study.severity.event))  # type: ignore[arg-type]


def _averaged(study: RealtimeStudy) -> dict[str, str]:
    suffixes = ["", "_so_far", *(f"_{key(band)}" for band in study.groups)]
    weights = {study.risk + suffix: f"infections{suffix}" for suffix in suffixes}
    weights |= dict.fromkeys(("rt", "rt_effective"), "infections")
    return weights | dict.fromkeys(("prevalence", "ever_infected"), POPULATION)
