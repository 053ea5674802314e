"""A study and a region's data, as the arrays that the pathways model takes."""

import datetime
from bisect import bisect_right
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from covjax.data.region import RegionData
from covjax.models.pathways import inputs as model
from covjax.models.pathways.layout import STEP, STEPS_PER_DAY, Dose, Layout, Segment
from covjax.studies.effectiveness import effectiveness_arrays
from covjax.studies.schema import Points, Study
from covjax.studies.sections import Variant
from covjax.studies.values import Linker, Term, parameters_in, parse_value

# Each segment takes seconds to compile, so it must spare a run this many cell-days.
_WORTH_A_SEGMENT = 30_000


def variants_until(study: Study, until: datetime.date) -> dict[str, Variant]:
    """The variants that can have appeared by a date."""
    return {
        name: variant
        for name, variant in study.variants.items()
        if variant.after is None or variant.after < until
    }


def points_until(study: Study, curve: str, until: datetime.date) -> Points:
    """A curve's points as far as the first that the period does not pass."""
    points = study.points(curve)
    return points[: sum(date < until for date, _ in points) + 1]


def model_parameters(study: Study, until: datetime.date) -> list[str]:
    """The parameters that can affect the model by a date."""
    curves = [points_until(study, curve, until) for curve in model.Curves._fields]
    sections = study.timeless_sections()
    variants = list(variants_until(study, until).values())
    if len(variants) == 1:
        reinfection = ("cross_protection", "reinfection_severe", "reinfection_death")
        variants = [variants[0].model_copy(update=dict.fromkeys(reinfection, 1.0))]
    return parameters_in([curves, variants, sections])


def make_layout(study: Study, until: datetime.date, last: datetime.date) -> Layout:
    """The shapes of a run to `last`, with the variants known by `until`."""
    vaccination, days = study.vaccination, study.day(last)
    classes = list(vaccination.classes)
    doses = [
        Dose(tuple(map(classes.index, dose.given_to)), classes.index(dose.leads_to))
        for dose in vaccination.doses.values()
    ]
    timed = [k for k, kind in enumerate(vaccination.classes.values()) if kind.days is not None]
    dose_starts = [study.day(dose.start or study.origin) for dose in vaccination.doses.values()]
    switches = [study.day(v.after) for v in variants_until(study, until).values() if v.after]

    def classes_in_use(day: int) -> int:
        begun = [d.target for d, start in zip(doses, dose_starts, strict=True) if start <= day]
        furthest = max(begun, default=0)
        while furthest in timed:
            furthest += 1
        return furthest + 1

    cuts = sorted({0, days, *(day for day in dose_starts if 0 < day < days)})
    cells_in_class = len(study.ages) * (4 if switches else 1)
    segments: list[Segment] = []
    for start, stop in pairwise(cuts):
        in_use = classes_in_use(start)
        if segments:
            previous = segments[-1]
            spared = (previous.stop - previous.start) * (in_use - previous.classes) * cells_in_class
            if spared < _WORTH_A_SEGMENT:
                start = segments.pop().start
        segments.append(Segment(start, stop, in_use))
    return Layout(
        segments=tuple(segments),
        switches=tuple(switches),
        groups=len(study.ages),
        doses=tuple(doses),
        timed_classes=tuple(timed),
        tests_from_onset=tuple(test.starts_at == "onset" for test in study.tests.values()),
        seeded_group=bisect_right(study.ages, study.infection.seeded_age) - 1,
    )


def make_inputs(
    study: Study, data: RegionData, link: Linker, until: datetime.date, last: datetime.date
) -> PyTree:
    """The model's `Inputs` to `last`, waiting for parameters. Curves stay level after `until`."""
    variants = list(variants_until(study, until).values())
    times = STEP * np.arange(study.day(last) * STEPS_PER_DAY).reshape(-1, STEPS_PER_DAY)
    times = np.minimum(times, study.day(until))

    def curve(name: str) -> PyTree:
        dates, values = zip(*points_until(study, name, until), strict=True)
        place = np.interp(times, [study.day(date) for date in dates], np.arange(len(dates)))
        return link.interpolated(values, place)

    def fields(record: Any, section: object) -> Any:
        return record(*(link(getattr(section, name)) for name in record._fields))

    def profile(name: str) -> PyTree:
        values = getattr(study.severity, name)
        if name.endswith("_scale") or isinstance(values, list):
            return link(values)
        return link([values] * len(study.ages))

    def by_variant(name: str) -> PyTree:
        values = [getattr(variant, name) for variant in variants]
        return link([study.day(v) if isinstance(v, datetime.date) else v for v in values])

    tests, alone = study.tests.values(), variants[0].serial_interval_alone
    return model.Inputs(
        population=np.asarray(data.population, dtype=float),  # type: ignore[arg-type]
        contacts=np.asarray(data.contacts, dtype=float),  # type: ignore[arg-type]
        curves=model.Curves(*map(curve, model.Curves._fields)),
        infection=fields(model.Infection, study.infection),
        severity=model.Severity(*map(profile, model.Severity._fields)),
        stays=fields(model.Stays, study.stays),
        variants=model.Variants(*map(by_variant, model.Variants._fields)),
        effectiveness=effectiveness_arrays(variants, study.vaccination, data.mrna_share),
        tests=model.Tests(
            conversion_rate=link([_rate(test.conversion_days) for test in tests]),
            positive_share=link([test.positive_share for test in tests]),
            reversion_rate=link([_rate(test.positive_days) for test in tests]),
        ),
        class_rates=link([_rate(kind.days) for kind in study.vaccination.classes.values()]),
        doses=_doses_by_effect(study, data.doses, study.day(last)),  # type: ignore[arg-type]
        serial_interval_alone=None if alone is None else link(alone),
    )


def _text(term: Term) -> float | str:
    if term.parameter is None:
        return term.coefficient
    return f"{term.coefficient!r}{'/' if term.divides else '*'}{term.parameter}"


def _rate(days: float | str | None) -> float | str:
    if days is None:
        return 0.0
    term = parse_value(days)
    return _text(term._replace(coefficient=1 / term.coefficient, divides=not term.divides))


def _doses_by_effect(study: Study, doses: pd.DataFrame, days: int) -> np.ndarray:
    """Axes `day dose group`."""
    schedule = np.zeros((days, len(study.vaccination.doses), len(study.ages)))
    for index, dose in enumerate(study.vaccination.doses.values()):
        rows = doses[doses["dose"] == index + 1]
        if rows.empty:
            continue
        given = (rows["date"] - pd.Timestamp(study.origin)).dt.days.to_numpy()
        kept = (given >= max(study.day(dose.start or study.origin), 0)) & (given + dose.lag < days)
        cells = (given[kept] + dose.lag, index, rows["age"].to_numpy()[kept])
        np.add.at(schedule, cells, rows["count"].to_numpy()[kept])
    return schedule
