"""The doses that a forecast gives: last week's again, or a file's."""

import datetime
import math
from pathlib import Path

import pandas as pd

from covjax.data.people.doses import read_doses
from covjax.data.remarks import Remarks
from covjax.data.schema import Doses
from covjax.data.tables.table import Reader
from covjax.errors import InputError
from covjax.findings import Finding
from covjax.problem.problem import Problem

_WEEK = 7


def as_last_week(
    problem: Problem, dates: pd.DatetimeIndex, rate: float, remarks: Remarks
) -> list[pd.DataFrame]:
    given = problem.data.doses[problem.data.doses["count"] > 0]
    recent = given[given["date"] >= dates[0] - pd.Timedelta(days=_WEEK)]
    daily = recent.groupby(["age", "dose"])["count"].sum() * rate / _WEEK
    if daily.sum() > 0:
        times = "" if rate == 1 else f"{rate:g} times "
        total = f"{daily.sum():,.0f}" if daily.sum() >= 10 else f"{daily.sum():.2g}"
        remarks.append(f"Doses go on at {total} a day: {times}last week's mean, by age and dose.")
    elif problem.study.dose_count:
        remarks.append("No more doses are given: 0 a day.")
    if len(given) and (last := given["date"].max().date()) < problem.until:
        remarks.append(f"The last doses in the data are on {last}.")
    if rate != 1 and recent.empty and (rate or not problem.study.dose_count):
        cause = "last week had" if problem.study.dose_count else "the study takes"
        message = f"The dose rate of {rate:g} multiplies nothing, as {cause} no doses."
        advice = "Give future doses with --doses." * bool(problem.study.dose_count)
        remarks.append(Finding("unused-option", message, advice))
    return [daily.reset_index().assign(date=date, mrna=math.nan) for date in dates if len(daily)]


def from_file(
    problem: Problem, dates: pd.DatetimeIndex, file: Path, remarks: Remarks
) -> list[pd.DataFrame]:
    study = problem.study
    every, _ = read_doses(
        Reader(file.parent, study.data.date_order, study.data.decimal, study.data.encoding),
        Doses(file=file.name),
        problem.region,
        study.ages,
        problem.data.population,
        datetime.date(2200, 1, 1),
        remarks,
    )
    doses = every[every["date"].isin(dates)]
    period = f"{dates[0].date()} to {dates[-1].date()}"
    if doses.empty:
        raise InputError(f"{file}: has no doses from {period}")
    if (most := doses["dose"].max()) > study.dose_count:
        raise InputError(f"{file}: the study has no dose {most}")
    total, others = doses["count"].sum(), every["count"].drop(doses.index).sum()
    covered = f"{doses['date'].min().date()} to {doses['date'].max().date()}"
    remarks.append(
        f"Future doses are the {total:,.0f} that {file.name} has for {covered}: "
        f"{total / len(dates):,.0f} a day over the forecast."
    )
    if others:
        remarks.append(f"Another {others:,.0f} lie outside {period}, and are left out.")
    return [doses]
