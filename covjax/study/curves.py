"""Values that change with time: as a study states them, and at each step of a run."""

import datetime
from itertools import pairwise, takewhile
from typing import Annotated

import numpy as np
from jaxtyping import PyTree
from pydantic import AfterValidator, Discriminator, Field, PositiveInt, Tag

from covjax.data.section import Section
from covjax.study.linking import Linker
from covjax.study.processes import Process, process_at
from covjax.study.values import Calendar, Formula, Name, Value


def shape_of(value: object) -> str:
    """Which form a value takes, so that an error speaks of that form alone."""
    if isinstance(value, list | tuple):
        return "(list)"
    return "(table)" if isinstance(value, dict | Section) else "(value)"


def in_order(points: list) -> list:
    """Check a list of dates, or of points that start with one."""
    dates = [point[0] if isinstance(point, tuple) else point for point in points]
    for earlier, later in pairwise(dates):
        if later <= earlier:
            raise ValueError(f"dates must rise, but {later} follows {earlier}")
    return points


class Regular(Section):
    """A fitted value every so many days, named `name1`, `name2`, ..."""

    every: PositiveInt
    name: Name
    start: datetime.date | None = None


def _form_of(curve: object) -> str:
    keys = set(curve) - set(Regular.model_fields) if isinstance(curve, dict) else set()
    is_process = isinstance(curve, Process) or keys & set(Process.model_fields)
    return "(process)" if is_process else shape_of(curve)


Dates = Annotated[list[datetime.date], AfterValidator(in_order)]
Points = Annotated[list[tuple[datetime.date, Value]], Field(min_length=1), AfterValidator(in_order)]
Curve = Annotated[
    Annotated[Value, Tag("(value)")]
    | Annotated[Points, Tag("(list)")]
    | Annotated[Regular, Tag("(table)")]
    | Annotated[Process, Tag("(process)")],
    Discriminator(_form_of),
]


def curve_values(study: Calendar, curve: Curve, until: datetime.date) -> list[object]:
    """All that can affect a curve by a date, for `parameters_in` to read."""
    if isinstance(curve, Process):
        return [curve, curve.steps(study, until)]
    return [value for _, value in _points(study, curve, until)]


def curve_at(
    study: Calendar, curve: Curve, link: Linker, clock: np.ndarray, until: datetime.date
) -> PyTree:
    """A curve at these times, in days since the origin, waiting for parameters.

    After `until` it goes on for as long as it needs no parameter that the fit has yet to meet.
    """
    if isinstance(curve, Process):
        return process_at(study, curve, link, clock, until)
    if isinstance(curve, str) and not link.is_plain(curve):
        return link.computed(curve, clock)
    points, level_from = _points(study, curve, until), until
    if isinstance(curve, list):
        met = set(study.parameters_in([point for point in curve if point[0] <= until]))

        def is_known(point: tuple) -> bool:
            names = set(study.parameters_in(point)) - met
            return all(map(study.is_fixed, names))

        known = list(takewhile(is_known, curve))
        if known and known[-1][0] > until and clock.max() > study.day(until):
            points, level_from = known, known[-1][0]
    dates, values = zip(*points, strict=True)
    clock = np.minimum(clock, study.day(level_from))
    places = np.interp(clock, [study.day(date) for date in dates], np.arange(len(dates)))
    return link.interpolated(values, places)


def _points(study: Calendar, curve: float | str | Points | Regular, until: datetime.date) -> Points:
    """A curve's points as far as the first that the period does not pass."""
    if isinstance(curve, list):
        return curve[: sum(date < until for date, _ in curve) + 1]
    if not isinstance(curve, Regular):
        return [(study.origin, curve)]
    start = curve.start or study.origin
    days = range(0, max((min(until, study.end) - start).days, 0) + curve.every, curve.every)
    return [
        (start + datetime.timedelta(day), Formula(f"{curve.name}{number}"))
        for number, day in enumerate(days, 1)
    ]
