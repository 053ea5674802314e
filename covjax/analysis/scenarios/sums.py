"""A scenario's outcomes, summed over days and groups, and set against the fit's."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from covjax.arguments import as_date
from covjax.errors import InputError
from covjax.findings import Finding
from covjax.models.contract import Replay
from covjax.problem.problem import Problem
from covjax.results.predictive import interval
from covjax.study.schema import Study

_DRAWS_AT_ONCE = 40
_BY_LABEL = ["scenario", "region", "quantity", "stratum", "label"]


class Sums(NamedTuple):
    """Of the study's outcomes, such as infections, admissions and deaths."""

    daily: Float[np.ndarray, "draw day quantity"]
    by_group: Float[np.ndarray, "draw group quantity"]
    by_class: Float[np.ndarray, "draw vaccine quantity"]


def first_summed(problem: Problem, since: Any = None) -> tuple[datetime.date, list[Finding]]:
    """The day asked for, or else the study's, with a warning if that had to be moved."""
    first, last = problem.dates[0].date(), problem.dates[-1].date()
    if since is not None:
        if not first <= (date := as_date("since", since)) <= last:
            raise InputError(f"since: {date} is not a date from {first} to {last}")
        return date, []
    date = problem.study.report.scenarios_from or first
    if date <= last:
        return max(date, first), []
    moved = Finding(
        "sums-moved",
        f"report.scenarios_from, {date}, is after the last day, {last}, so sums start on {first}.",
        "Give an earlier date there, or with --since.",
    )
    return first, [moved]


def add_up_outcomes(
    problem: Problem, draws: Float[np.ndarray, "draw parameter"], replay: Replay | None, first: int
) -> Sums:
    """Run the draws, a few at a time. Sums by group and class start on the day `first`."""
    parts = []
    for start in range(0, len(draws), _DRAWS_AT_ONCE):
        rows = slice(start, start + _DRAWS_AT_ONCE)
        counts, by_class = problem.outcomes(
            draws[rows], replay and replay._replace(keys=replay.keys[rows])
        )
        parts.append(sums_of(problem.study, counts, by_class, first))
    return Sums(*map(np.concatenate, zip(*parts, strict=True)))


def sums_of(
    study: Study,
    counts: Float[np.ndarray, "draw day quantity group"],
    by_class: np.ndarray | None,
    first: int,
) -> Sums:
    weights = np.hstack([study.quantity_weights(name, np.ones(1)) for name in study.outcomes])
    by_group = counts.swapaxes(2, 3) @ weights
    classes = by_group[:, 0, :0] if by_class is None else by_class[:, first:].sum(1).swapaxes(1, 2)
    return Sums(by_group.sum(2), by_group[:, first:].sum(1), classes)


def outcome_tables(
    problem: Problem, scenario: str, region: str, sums: Sums, fitted: Sums, first: int
) -> dict[str, pd.DataFrame]:
    """One scenario's rows in each of the tables of `Outcomes`."""
    names = problem.study.outcomes

    def table(values: np.ndarray, base: np.ndarray, names: list[str], **axis: Any) -> pd.DataFrame:
        """From arrays with the axes `draw axis quantity`."""
        cells = pd.MultiIndex.from_product([names, *axis.values()], names=["quantity", *axis])
        values, base = (x.swapaxes(1, -1).reshape(len(x), -1) for x in (values, base))
        changes = {f"difference_{end}": x for end, x in interval(values - base).items()}
        labels = {"scenario": scenario, "region": region, **cells.to_frame(index=False)}
        return pd.DataFrame(labels | interval(values) | changes)

    def with_sums(daily: np.ndarray) -> np.ndarray:
        counted = np.arange(daily.shape[1])[:, None] >= first
        return np.concatenate([daily, (counted * daily).cumsum(1)], axis=2)

    study, strata = problem.study, problem.study.vocabulary.strata

    def along(axis: int, **labels: list[str]) -> pd.DataFrame:
        """Summed over the groups' other axes, for the quantities that have this one."""
        shape = (*map(len, strata.values()), len(study.groups))
        others = tuple(1 + k for k in range(len(shape)) if k != axis)
        values, base = (
            one.by_group.reshape(len(one.by_group), *shape, -1).sum(others)
            for one in (sums, fitted)
        )
        rows = table(values, base, names, **labels)
        return rows[rows["quantity"].isin([n for n in names if axis in study.axes_of(n)])]

    by_label = []
    for axis, (stratum, labels) in enumerate(strata.items()):
        by_label.append(along(axis, label=labels))
        by_label[-1].insert(3, "stratum", stratum)
    both = [*names, *(f"cumulative_{name}" for name in names)]
    classes = problem.vaccine_classes[: sums.by_class.shape[1]]
    return {
        "daily": table(with_sums(sums.daily), with_sums(fitted.daily), both, date=problem.dates),
        "totals": table(sums.by_group.sum(1), fitted.by_group.sum(1), names),
        "by_age": along(len(strata), age=study.groups),
        "by_label": pd.concat(by_label or [pd.DataFrame(columns=_BY_LABEL)]),
        "by_vaccine_status": table(sums.by_class, fitted.by_class, names, vaccine_status=classes),
    }
