"""Doses in the data that a study cannot use, and doses that stop before its other data."""

from collections.abc import Iterator

import pandas as pd

from covjax.findings import Finding
from covjax.models.checking import doses_left_out
from covjax.models.context import Instance
from covjax.problem.checks.streams import usual_gap

_WEEKEND = 2
# A campaign whose last week is below this share of its busiest has ended by itself.
_TRICKLE = 0.05


def cautions(model: Instance) -> Iterator[Finding]:
    rows, most = model.data.doses, model.study.dose_count
    rows = rows[rows["date"] <= pd.Timestamp(model.until)]
    cause = f"are beyond the study's last, dose {most}" if most else "have no vaccine in the study"
    yield from doses_left_out(
        rows[rows["dose"] > most], cause, "If they protect, add them to the study."
    )
    yield from _stop(model, rows[rows["dose"] <= most])


def _stop(model: Instance, rows: pd.DataFrame) -> Iterator[Finding]:
    daily, observed = rows.groupby("date")["count"].sum(), model.fitted_rows["date"]
    if daily.empty or daily.iloc[-1] == 0:
        return
    last, weekly = daily.index[-1].date(), daily.rolling("7D").sum()
    days = ((observed.max().date() if len(observed) else model.until) - last).days
    if days > usual_gap(rows["date"]) + _WEEKEND and weekly.iloc[-1] > _TRICKLE * weekly.max():
        yield Finding(
            "doses-stop",
            f"The doses stop on {last}, at {weekly.iloc[-1]:,.0f} a week, {days:,} days before "
            "the other data do. None is given after that.",
            "Bring the file up to date. If the campaign ended, add a row of 0 doses.",
        )
