"""A region's observations, checked against a study's streams and laid out as panels."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covjax.data.tables.ages import parse_band
from covjax.errors import InputError, unknown
from covjax.models.context import Context
from covjax.observation.families import Family
from covjax.observation.panel import Observed, Panel
from covjax.problem.observed.reporting import delays, reported
from covjax.study.curves import curve_values
from covjax.study.schema import Study
from covjax.study.streams import Series

_MOST_FAULTS = 10
_SATURDAY = 5


def with_bands_from(study: Study, observations: pd.DataFrame) -> Study:
    """The study, with each stream that lists no bands given those of its observations."""
    streams = dict(study.streams)
    for name, stream in study.streams.items():
        if stream.bands is None:
            seen = observations.loc[observations["stream"] == name, "age"].unique()
            bands = sorted(seen, key=lambda band: parse_band(band).low)
            streams[name] = stream.model_copy(update={"bands": bands or ["all"]})
    return study.changed(streams=streams)


def check_observations(study: Study, observations: pd.DataFrame) -> None:
    """Refuse rows that the study's streams cannot explain."""
    faults = []

    def refuse(rows: pd.DataFrame, cause: str) -> None:
        if not rows.empty:
            more = f" (and {len(rows) - 1:,} more rows)" if len(rows) > 1 else ""
            faults.append(f"{rows['place'].iloc[0]}: {cause}{more}")

    first_days = observations["date"] - pd.to_timedelta(observations["days"] - 1, unit="D")
    early = observations[first_days <= pd.Timestamp(study.origin)]
    refuse(
        early,
        f"the count is from on or before the study's origin, {study.origin}; move `origin` "
        "earlier, or leave such rows out with `start` under [data]",
    )
    for (name, band), rows in observations.groupby(["stream", "age"], sort=False):
        stream = study.streams[name]
        try:
            stream.group_weights(band, study.ages, study.other_groups)
        except ValueError as error:
            refuse(rows, f"stream {name}: {error}")
            continue
        if stream.family.given == "log_sd":
            unusable = rows["log_sd"].isna() | (rows["count"] == 0)
            refuse(rows[unusable], f"stream {name} needs a `log_sd`, and counts above 0")
        else:
            refuse(rows[rows["log_sd"].notna()], f"stream {name} takes no `log_sd`")
        if band not in (stream.bands or ()):
            refuse(rows, f"stream {name}: {unknown('band', band, stream.bands or ())}")
        elif stream.family.given == "total":
            refuse(
                rows[rows["total"].isna()], f"stream {name} is a proportion, and needs a `total`"
            )
        else:
            refuse(rows[rows["total"].notna()], f"stream {name} is a count, and takes no `total`")
    dates = observations.groupby("stream")["date"].agg(["min", "max"])
    for name, stream in study.streams.items():
        if name in dates.index and stream.smooths in dates.index:
            raw = observations[observations["stream"] == stream.smooths]
            refuse(
                raw[raw["date"].between(*dates.loc[name])],
                f"the same swabs would count twice, as {stream.smooths} and smoothed as {name}; "
                "leave one of them out",
            )
    if faults:
        raise InputError("\n".join(faults[:_MOST_FAULTS]))


def list_series(study: Study) -> list[Series]:
    """Every stream in every band, a distribution at a time: the order of the panels' columns."""
    series = [
        Series(name, band, study.in_series(stream, band), study.counted(stream, band))
        for name, stream in study.streams.items()
        for band in stream.bands or ()
    ]
    families = list(dict.fromkeys(one.settings.family for one in series))
    return sorted(series, key=lambda one: families.index(one.settings.family))


def observation_parameters(
    study: Study, series: Sequence[Series], observations: pd.DataFrame, until: datetime.date
) -> list[str]:
    """The streams' parameters that some observation depends on."""
    weekdays = observations["date"].dt.day_of_week.groupby(
        [observations["stream"], observations["age"]]
    )
    earliest, latest = weekdays.min(), weekdays.max()
    part_weeks = set(observations.loc[observations["days"] % 7 > 0, "stream"])
    used: list[object] = []
    for one in series:
        key, settings = (one.stream, one.band), one.settings
        if key not in earliest:
            continue
        used += [settings.dispersion, settings.sensitivity, settings.specificity]
        if earliest[key] < _SATURDAY or settings.weekend_background is None:
            used.append(settings.background)
        if latest[key] >= _SATURDAY:
            used.append(settings.weekend_background)
        used += [settings.delay, settings.completeness, settings.revision(one.stream)]
        if settings.reported is not None:
            used.append(curve_values(study, settings.reported, until))
        if one.stream in part_weeks:
            used.append(settings.week)
    return study.parameters_in(used, until=until)


def make_panels(context: Context, longest: Mapping[str, int]) -> tuple[Panel, ...]:
    """They have room for each stream's `longest` count, in days."""
    study, series, link, dates = context.study, context.series, context.link, context.dates
    rows = dict(iter(context.data.observations.groupby(["stream", "age"])))
    panels, events = [], study.event_streams
    for family in dict.fromkeys(one.settings.family for one in series):
        members = [one for one in series if one.settings.family == family]
        settings = [one.settings for one in members]
        observed = _observed(family, [rows.get((one.stream, one.band)) for one in members], dates)
        parts = ("quantity", "against") if family.is_proportion else ("quantity",)
        weights = [
            [study.quantity_weights(getattr(one.settings, part), one.weights) for one in members]
            for part in parts
        ]
        tested = [0 if one.settings.against else one.weights @ context.people for one in members]
        weekend = [
            s.background if s.weekend_background is None else s.weekend_background for s in settings
        ]
        arrays: dict[str, Any] = {
            "weights": np.array(weights),
            "population": np.array(tested, dtype=float),
            "adds_up": np.array([one.stream in events for one in members]),
            "dispersion": link([0.5 if s.dispersion is None else s.dispersion for s in settings]),
            "sensitivity": link([s.sensitivity for s in settings]),
            "specificity": link([s.specificity for s in settings]),
            "background": link([[s.background for s in settings], weekend]),
        }
        covered = max(int(observed.days.max()), *(longest.get(one.stream, 1) for one in members))
        shares = reported(context, members, covered)
        delay, days = delays(study, members, link)
        observed = observed._replace(reported=shares)
        panels.append(Panel(family, covered + days, observed=observed, delay=delay, **arrays))
    return tuple(panels)


def given_in(rows: pd.DataFrame) -> np.ndarray:
    """What a distribution takes beside each count: the number tested, or the known error."""
    return rows["total"].fillna(rows["log_sd"]).fillna(0).to_numpy(float)


def _observed(family: Family, series: list[pd.DataFrame | None], dates: pd.Index) -> Observed:
    shape = (len(dates), len(series))
    present, count, given = np.zeros(shape, bool), np.ones(shape), np.ones(shape)
    days = np.ones(shape, np.int32)
    for column, rows in enumerate(series):
        if rows is not None:
            cells = (dates.get_indexer(rows["date"]), column)
            present[cells] = True
            count[cells], given[cells] = rows["count"], given_in(rows)
            days[cells] = rows["days"]
    weekend = np.asarray(dates.day_of_week >= _SATURDAY)[:, None]
    constant = family.log_constant(count, given)
    return Observed(present, count, given, days, constant, weekend)  # type: ignore[arg-type]
