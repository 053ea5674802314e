"""Forecasts as a file that a forecast hub accepts."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from covjax.analysis.forecasts.forecast import Forecast
from covjax.analysis.forecasts.schedule import some_ages
from covjax.analysis.scoring.interval_score import LEVELS
from covjax.arguments import as_date, as_path, instance, one_of
from covjax.data.hub_tasks import Task, location_codes, read_task
from covjax.data.remarks import some
from covjax.errors import InputError
from covjax.problem.problem import Problem
from covjax.study.sections import WEEKDAYS

_END_COLUMNS = ("target_end_date", "target_date")


class Request(NamedTuple):
    """What a hub's round asks of some problems, checked before any forecast is made."""

    path: Path
    task: Task
    reference_date: datetime.date
    stream: str
    codes: list[str]
    ends: dict[int, datetime.date]
    """The last day of each horizon's week."""


def hub_submission(
    forecasts: Forecast | Sequence[Forecast],
    tasks: Path | str,
    reference_date: str | datetime.date,
    *,
    target: str | None = None,
    stream: str | None = None,
    locations: Path | str | None = None,
) -> pd.DataFrame:
    """A submission of weekly quantiles, with a forecast for each region, checked against `tasks`.

    A horizon's week ends so many weeks after the reference date. `target` and `stream` are needed
    only if there is a choice. `locations` is a table of the hub's codes: by default
    `locations.csv`, beside `tasks`.
    """
    several = forecasts if isinstance(forecasts, Sequence) and forecasts else [forecasts]
    made = [instance("forecasts", one, Forecast) for one in several]
    problems = [one.run.problem for one in made]
    return submission(made, request(problems, tasks, reference_date, target, stream, locations))


def request(
    problems: Sequence[Problem],
    tasks: Path | str,
    reference_date: str | datetime.date,
    target: str | None,
    stream: str | None,
    locations: Path | str | None,
) -> Request:
    path, day = as_path("tasks", tasks), as_date("reference_date", reference_date)
    streams = problems[0].study.streams
    if stream is None and len(streams) > 1:
        raise InputError(f"choose the stream to submit with --stream: {', '.join(streams)}")
    name = one_of("stream", stream or next(iter(streams)), list(streams))
    if ages := some_ages(streams[name].bands):
        raise InputError(f"the stream {name} covers only ages {ages}, and a submission is of all")
    if labels := ", ".join(streams[name].labels.values()):
        raise InputError(
            f"the stream {name} covers only {labels}, and a submission is of the whole region"
        )
    if streams[name].per and not streams[name].family.is_proportion:
        raise InputError(f"the stream {name} is a rate, and a submission is of counts or shares")
    task = read_task(path, day, target, streams[name].family.is_proportion)
    if lacking := {"horizon", "location"} - set(task.columns):
        raise InputError(f"{path}: {task.target} has no task ID {min(lacking)!r}")
    if (until := max(problem.until for problem in problems)) > day:
        raise InputError(f"the fit has data to {until}, which is after the reference date, {day}")
    beside = path.with_name("locations.csv")
    table = as_path("locations", locations) if locations else beside if beside.is_file() else None
    listed = [str(code) for code in task.columns["location"].all]
    codes = location_codes([problem.region for problem in problems], listed, table)
    ends = {int(h): day + datetime.timedelta(weeks=int(h)) for h in task.columns["horizon"].all}
    for column in set(_END_COLUMNS) & set(task.columns):
        ends = {h: end for h, end in ends.items() if end.isoformat() in task.columns[column].all}
    if not ends or max(ends.values()) <= until:
        raise InputError(f"{path}: it lists no week after {until} that ends whole weeks from {day}")
    return Request(path, task, day, name, codes, ends)


def submission(forecasts: Sequence[Forecast], asked: Request) -> pd.DataFrame:
    task, wanted = asked.task, np.round(asked.task.levels.all, 6)
    if len(others := np.setdiff1d(np.round(task.levels.required, 6), LEVELS.round(6))):
        raise InputError(
            f"{asked.path}: covjax does not give the quantiles {some(map(str, others))}"
        )
    parts = [
        _weeks(one, asked).assign(location=code)
        for one, code in zip(forecasts, asked.codes, strict=True)
    ]
    rows = pd.concat(parts, ignore_index=True)
    rows = rows[rows["quantile"].round(6).isin(wanted)]
    values = rows["value"] / (forecasts[0].run.problem.study.streams[asked.stream].per or 1)
    values = values if task.most <= 1 else values.round().astype("Int64")
    if not values.notna().all() or not values.between(task.least, task.most).all():
        raise InputError(
            f"{asked.path}: the forecast is not all from {task.least:g} to {task.most:g}"
        )
    known = dict.fromkeys(_END_COLUMNS, rows["date"].dt.strftime("%Y-%m-%d")) | task.keys
    known |= {task.round_column: asked.reference_date.isoformat(), **rows[["horizon", "location"]]}
    table = pd.DataFrame(index=rows.index)
    for name, allowed in task.columns.items():
        if name not in known and len(allowed.all) > 1:
            raise InputError(f"{asked.path}: covjax cannot choose among the values of {name!r}")
        table[name] = known[name] if name in known else next(iter(allowed.all), None)
        absent = {*map(str, allowed.required)} - {*map(str, table[name].unique())}
        if absent and name != task.round_column:
            raise InputError(f"{asked.path}: it also requires the {name} {some(sorted(absent), 8)}")
    levels = rows["quantile"].round(6)
    return table.assign(output_type="quantile", output_type_id=levels, value=values).reset_index(
        drop=True
    )


def _weeks(forecast: Forecast, asked: Request) -> pd.DataFrame:
    """A horizon that is already past is the nowcast, if the data have that week."""
    problem, ends = forecast.run.problem, asked.ends
    if forecast.last_date < (last := max(ends.values())):
        days = (last - problem.until).days
        raise InputError(
            f"the hub's last week ends on {last}, which needs a forecast of {days} days"
        )
    past = max((problem.until - min(ends.values())).days + 1, 0)
    rows = forecast.weekly(WEEKDAYS[asked.reference_date.weekday()], past)
    rows = rows[rows["stream"] == asked.stream]
    rows = rows[rows["age"] == "all"] if rows["age"].nunique() > 1 else rows
    if rows.empty or (rows["days"] != 7).any():
        raise InputError(
            f"{asked.stream} in {problem.region} is not forecast for whole weeks, over all ages"
        )
    horizons = rows["date"].dt.date.map({end: horizon for horizon, end in ends.items()})
    return rows.assign(horizon=horizons).dropna(subset="horizon").astype({"horizon": int})
