"""A region's observations, checked against a study's streams and laid out as panels."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from covjax.data.tables.ages import parse_band
from covjax.errors import InputError, unknown
from covjax.models.context import Context
from covjax.observation.panel import Observed, Panel
from covjax.problem.observed.censoring import HIGHEST_COUNT, is_censored, resolution
from covjax.problem.observed.reporting import delays, reported
from covjax.study.curves import curve_values
from covjax.study.linking import Computed, Linker
from covjax.study.schema import Study
from covjax.study.streams import Series, Stream

_MOST_FAULTS = 10
_SATURDAY = 5


def with_bands_from(study: Study, observations: pd.DataFrame) -> Study:
    """The study, with each stream that lists no bands given those of its observations."""
    streams, seen = dict(study.streams), observations.groupby("stream")["age"].unique()
    for name, stream in study.streams.items():
        if stream.bands is None:
            bands = sorted(seen.get(name, ()), key=lambda band: parse_band(band).low)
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
        family, values, limits = stream.family, rows["count"], rows[is_censored(rows)]
        if family.is_whole or not family.is_signed:
            refuse(limits[limits["count"] <= 0], f"stream {name} cannot be below 0")
        if family.log_below is None:
            cause = f"stream {name} takes limits up to <{HIGHEST_COUNT}; leave the row out"
            refuse(limits[limits["count"] > HIGHEST_COUNT], cause)
        if family.is_bare_share:
            most = stream.per or 1
            hint = "; for percentages, set `per = 100`" * (stream.per is None)
            wrong = ~values.between(0, most) | (is_censored(rows) & (values == most))
            refuse(rows[wrong], f"stream {name} is a share, from 0 to {most:g}{hint}")
        if stream.log_sd is not None:
            cause = f"stream {name} needs values above 0; write one that was too low to measure"
            refuse(rows[values <= 0], f"{cause} with its limit, as in <0.5")
        elif family.given == "log_sd":
            unusable = rows["log_sd"].isna() | (values <= 0)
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
            kind = "a count" if family.is_of_people else stream.distribution
            refuse(rows[rows["total"].notna()], f"stream {name} is {kind}, and takes no `total`")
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
    lacking = set(observations.loc[observations["log_sd"].isna(), "stream"])
    used: list[object] = []
    for one in series:
        key, settings = (one.stream, one.band), one.settings
        if key not in earliest:
            continue
        used += [settings.noise] * (one.stream in lacking)
        used += [settings.floor, settings.sensitivity, settings.specificity]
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


def make_panels(
    context: Context, longest: Mapping[str, int], terms: Mapping[str, int]
) -> tuple[Panel, ...]:
    """They have room for each stream's `longest` count, in days, and its censored `terms`."""
    study, series, link, dates = context.study, context.series, context.link, context.dates
    rows = dict(iter(context.data.observations.groupby(["stream", "age"])))
    panels, events = [], study.event_streams
    for family in dict.fromkeys(one.settings.family for one in series):
        members = [one for one in series if one.settings.family == family]
        settings = [one.settings for one in members]
        observed = _observed(members, rows, dates, max(terms.get(s.stream, 0) for s in members))
        parts = ("quantity", "against") if family.is_proportion else ("quantity",)
        weights = [
            [study.quantity_weights(getattr(one.settings, part), one.weights) for one in members]
            for part in parts
        ]
        tested = [0 if one.settings.against else one.weights @ context.people for one in members]
        scales = [
            s.per / (people or 1) if s.per and not family.is_proportion else 1
            for s, people in zip(settings, tested, strict=True)
        ]
        weekend = [
            s.background if s.weekend_background is None else s.weekend_background for s in settings
        ]
        arrays: dict[str, Any] = {
            "weights": np.array(weights) * np.array(scales)[:, None, None],
            "population": np.array(tested, dtype=float),
            "adds_up": np.array([one.stream in events for one in members]),
            **_noise([0.5 if s.noise is None else s.noise for s in settings], family.noise, link),
            "sensitivity": link([s.sensitivity for s in settings]),
            "specificity": link([s.specificity for s in settings]),
            "background": link([[s.background for s in settings], weekend]),
        }
        if any(s.floor for s in settings):
            arrays["floor"] = link([s.floor or 0 for s in settings])
        covered = max(int(observed.days.max()), *(longest.get(one.stream, 1) for one in members))
        shares = reported(context, members, covered)
        delay, days = delays(study, members, link)
        observed = observed._replace(reported=shares)
        panels.append(Panel(family, covered + days, observed=observed, delay=delay, **arrays))
    return tuple(panels)


def _noise(values: list[float | str], key: str | None, link: Linker) -> dict[str, Any]:
    """Series whose `sd` differ only in their parameters are worked out as one."""
    if key != "sd" or link.is_plain(values):
        return {"dispersion": link(values)}
    alike: dict[Any, dict[int, Any]] = {}
    for column, value in enumerate(values):
        formula = link.computed([value])
        alike.setdefault(formula.function, {})[column] = formula.arguments
    return {
        "dispersion": np.ones(len(values)),
        "formulas": tuple((function, tuple(own)) for function, own in alike.items()),
        "arguments": [Computed(_stacked, tuple(own.values())) for own in alike.values()],
    }


def _stacked(*trees: Any) -> Any:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def given_in(rows: pd.DataFrame) -> np.ndarray:
    """What a distribution takes beside each count: the number tested, or the known error."""
    return rows["total"].fillna(rows["log_sd"]).fillna(0).to_numpy(float)


def _observed(
    members: list[Series], by_series: Mapping[Any, pd.DataFrame], dates: pd.Index, terms: int
) -> Observed:
    family, shape = members[0].settings.family, (len(dates), len(members))
    present, censored, given = np.zeros(shape, bool), np.zeros(shape, bool), np.ones(shape)
    count = np.full(shape, 0.5 if family.is_bare_share else 1.0)
    days, units = np.ones(shape, np.int32), np.ones(len(members))
    for column, one in enumerate(members):
        if (rows := by_series.get((one.stream, one.band))) is None:
            continue
        cells = (dates.get_indexer(rows["date"]), column)
        present[cells], censored[cells], days[cells] = True, is_censored(rows), rows["days"]
        count[cells], given[cells] = rows["count"], given_in(rows)
        if family.is_bare_share:
            units[column], least = one.settings.per or 1, resolution(one.settings, rows)
            shares = count[cells] / units[column]
            censored[cells] |= (shares == 0) | (shares == 1)
            count[cells], given[cells] = shares.clip(least, 1 - least), shares == 1
    weekend = np.asarray(dates.day_of_week >= _SATURDAY)[:, None]
    lower = None
    if terms and family.log_below is None:
        counts = np.arange(float(terms))
        below = counts < np.where(censored, count, 1)[..., None]
        lower = np.where(below, family.log_constant(counts, given[..., None]), -np.inf)
        count = np.minimum(count, given) if family.is_proportion else count  # as in <5 of 3
    constant = np.where(censored, 0, family.log_constant(count, given) - np.log(units))
    arrays: Any = (present, count, given, days, constant, weekend, None)
    return Observed._make([*arrays, censored if terms else None, lower])


def drawn(
    stream: Stream,
    rows: pd.DataFrame,
    generator: np.random.Generator,
    means: Float[np.ndarray, "*draw row"],
    dispersion: Float[np.ndarray, "*draw row"],
) -> Float[np.ndarray, "*draw row"]:
    """New values for these rows, in the data's units."""
    family = stream.family
    values = family.draw(generator, given_in(rows), means, dispersion)
    if family.given == "log_sd" and stream.per is None and not (rows["count"] % 1).any():
        return np.maximum(np.rint(values), 1)  # estimates of a number of people
    return values * (stream.per or 1) if family.is_bare_share else values
