"""Doses in the data that a study cannot use, and doses that stop before its other data."""

import datetime
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from covjax.findings import Finding
from covjax.problem.checks.streams import fitted_rows, usual_gap

if TYPE_CHECKING:
    from covjax.problem.problem import Problem

_WEEKEND = 2
# A campaign whose last week is below this share of its busiest has ended by itself.
_TRICKLE = 0.05


def cautions(problem: "Problem") -> Iterator[Finding]:
    rows, most = problem.data.doses, problem.study.dose_count
    rows = rows[rows["date"] <= pd.Timestamp(problem.until)]
    cause = f"are beyond the study's last, dose {most}" if most else "have no vaccine in the study"
    yield from left_out(rows[rows["dose"] > most], cause, "If they protect, add them to the study.")
    yield from _stop(problem, rows[rows["dose"] <= most])


def left_out(rows: pd.DataFrame, cause: str, advice: str) -> Iterator[Finding]:
    if (count := rows["count"].sum()) >= 1:
        message = f"data.doses: {count:,.0f} doses {cause}, and are left out."
        yield Finding("doses-left-out", message, advice)


def before(rows: pd.DataFrame, date: datetime.date) -> pd.DataFrame:
    return rows[rows["date"] < pd.Timestamp(date)]


def _stop(problem: "Problem", rows: pd.DataFrame) -> Iterator[Finding]:
    daily, observed = rows.groupby("date")["count"].sum(), fitted_rows(problem)["date"]
    if daily.empty or daily.iloc[-1] == 0:
        return
    last, weekly = daily.index[-1].date(), daily.rolling("7D").sum()
    days = ((observed.max().date() if len(observed) else problem.until) - last).days
    if days > usual_gap(rows["date"]) + _WEEKEND and weekly.iloc[-1] > _TRICKLE * weekly.max():
        yield Finding(
            "doses-stop",
            f"The doses stop on {last}, at {weekly.iloc[-1]:,.0f} a week, {days:,} days before "
            "the other data do. None is given after that.",
            "Bring the file up to date. If the campaign ended, add a row of 0 doses.",
        )
