"""A forecast set against what was later observed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from covjax.analysis.forecasts.schedule import some_ages
from covjax.analysis.scoring.interval_score import (
    LEVELS,
    Quantiles,
    at_level,
    covered,
    weighted_interval_score,
)
from covjax.analysis.scoring.later_data import Later
from covjax.data.remarks import counted
from covjax.errors import InputError
from covjax.findings import Finding
from covjax.problem.observed.censoring import is_censored
from covjax.problem.observed.panels import check_observations, with_bands_from
from covjax.problem.problem import Problem
from covjax.results.predictive import (
    INTERVAL,
    ROW,
    all_ages,
    dispersions_at,
    observed_values,
    quantiles,
    replicates,
)

NOISE_REPEATS = 4
_KEY = ["date", "stream", "age", "days"]
_BEYOND = "after the forecast's last day"


class Paths(NamedTuple):
    """What a forecast expects to be observed, before the noise of observation."""

    problem: Problem
    """It ends on the forecast's last day."""
    expected: Float[np.ndarray, "path day series"]
    dispersion: Float[np.ndarray, "path *day series"]
    seed: int
    completeness: Float[np.ndarray, "path day series"] | None = None
    """For the days of `expected` that are not in the future."""
    draws: Float[np.ndarray, "path parameter"] | None = None

    def expecting(self, expected: Float[np.ndarray, "path day series"]) -> "Paths":
        """With other means, which any `sd` that depends on them follows."""
        dispersion = self.dispersion
        if dispersion.ndim == expected.ndim:
            dispersion = np.asarray(dispersions_at(self.problem.bound, self.draws, expected))
        return self._replace(expected=expected, dispersion=dispersion)

    def observe(
        self, rows: pd.DataFrame, generator: np.random.Generator
    ) -> tuple[pd.DataFrame, Quantiles]:
        """These rows with their sums over ages, and the quantiles of each."""
        drawn = replicates(
            self.problem, rows, self.expected, self.dispersion, generator, NOISE_REPEATS
        )
        streams = [(own, quantiles(values, list(LEVELS))) for own, values in drawn]
        table = pd.concat([own for own, _ in streams], ignore_index=True)
        return table.drop(columns=["count", "log_sd"]), np.hstack([own for _, own in streams])


@dataclass(frozen=True, eq=False, repr=False)
class Scoring:
    source: str
    """The file or files that the observations came from."""
    rows: pd.DataFrame
    """Each later observation beside its forecast, with its score and coverage."""
    left_out: pd.DataFrame
    """The later observations that were not scored, each with its `place` and `reason`."""
    warnings: tuple[Finding, ...]
    notes: list[str]
    """How the observations were read, where that differs from the fit's."""

    def __repr__(self) -> str:
        return f"<Scoring against {self.source}: {len(self.left_out):,} rows left out>"

    @property
    def table(self) -> pd.DataFrame:
        """By stream and band: the mean weighted interval score, absolute error and coverage."""
        groups = self.rows.groupby(["stream", "age"], sort=False)
        means = groups[["wis", "absolute_error", "coverage_50", "coverage_95"]].mean()
        table = pd.concat([groups.size().rename("observations"), means], axis=1).reset_index()
        return table.assign(source=self.source)


def score(
    problem: Problem, planned: pd.DataFrame, values: Quantiles, paths: Paths | None, later: Later
) -> Scoring:
    """`planned` are the forecast's rows, and `values` their quantiles."""
    study, last = problem.study, planned["date"].max()
    periods = planned.drop_duplicates(["stream", "age"]).set_index(["stream", "age"])["days"]
    rows = later.rows.join(periods.rename("period"), on=["stream", "age"])
    reasons = _reasons(problem, rows, last, paths is not None)
    left_out = rows.assign(reason=reasons).loc[reasons != "", [*_KEY, "count", "place", "reason"]]
    rows = rows[reasons == ""]
    if rows.empty:
        raise InputError(
            f"{later.source}: no observation after {problem.until} and by "
            f"{last.date()} is of a stream, band and number of days that was forecast"
        )
    unbanded = {name: one.model_copy(update={"bands": None}) for name, one in study.streams.items()}
    check_observations(with_bands_from(study.model_copy(update={"streams": unbanded}), rows), rows)

    if paths is not None and len(longer := rows[rows["days"] > rows["period"]]):
        generator = np.random.default_rng([paths.seed, 1])
        more, their_values = _over_several(paths, longer).observe(longer, generator)
        planned, values = pd.concat([planned, more]), np.hstack([values, their_values])
    sums = [
        all_ages(own[ROW], study.streams[name].bands or ())[0]
        for name, own in rows.groupby("stream")
        if study.streams[name].adds_over_ages
    ]
    seen = pd.concat([rows[ROW], *filter(len, sums)]).drop_duplicates(_KEY)
    matched = planned[_KEY].assign(column=np.arange(len(planned))).merge(seen, on=_KEY)
    values, observed = values[:, matched["column"]], observed_values(matched).to_numpy()
    scored = matched[["date", "stream", "age"]].assign(
        **{name: at_level(values, level) for name, level in INTERVAL.items()},
        observed=observed,
        wis=weighted_interval_score(values, observed),
        absolute_error=np.abs(at_level(values, 0.5) - observed),
        coverage_50=covered(values, observed, 0.5),
        coverage_95=covered(values, observed, 0.95),
        days=matched["days"],
    )
    warnings = [
        Finding(
            "not-scored",
            f"{counted(len(own), 'later row')} of {', '.join(own['stream'].unique())} "
            f"cannot be scored: {reason} (the first: {own['place'].iloc[0]}).",
        )
        for reason, own in left_out[left_out["reason"] != _BEYOND].groupby("reason")
    ]
    warnings += later.warnings
    left_out = left_out.reset_index(drop=True)
    return Scoring(later.source, scored, left_out, tuple(warnings), later.notes)


def _reasons(problem: Problem, rows: pd.DataFrame, last: pd.Timestamp, can_add: bool) -> np.ndarray:
    """Why each row cannot be scored, or else nothing."""
    streams = problem.study.streams
    own = {(one.stream, one.band) for one in problem.series}
    is_sum = np.array(
        [key not in own for key in zip(rows["stream"], rows["age"], strict=True)], bool
    )
    partial = rows["stream"].isin([name for name, one in streams.items() if some_ages(one.bands)])
    ahead = (rows["date"] - pd.Timestamp(problem.until)).dt.days
    longer = rows["days"] > rows["period"]
    causes = {
        _BEYOND: rows["date"] > last,
        "that stream or band was not forecast": rows["period"].isna() | (partial & is_sum),
        "the value is censored": pd.Series(is_censored(rows)),
        "the days covered differ from the forecast's": (rows["days"] % rows["period"] > 0)
        | (longer & (is_sum | (not can_add))),
        "the days covered start before the forecast": rows["days"] - rows["period"] >= ahead,
    }
    return np.select([one.to_numpy(bool) for one in causes.values()], list(causes), "")


def _over_several(paths: Paths, rows: pd.DataFrame) -> Paths:
    """For counts that cover several of the forecast's periods, as Monday's may a weekend."""
    problem, expected = paths.problem, paths.expected.copy()
    columns = {(one.stream, one.band): index for index, one in enumerate(problem.series)}
    for row in rows.itertuples():
        day, column = (row.date.date() - problem.last).days - 1, columns[row.stream, row.age]
        parts = paths.expected[:, day - np.arange(0, row.days, int(row.period)), column]
        adds_up = row.stream in problem.study.event_streams
        expected[:, day, column] = parts.sum(1) if adds_up else parts.mean(1)
    return paths.expecting(expected)
