"""What a forecast assumes, and a problem that runs on under those assumptions."""

import datetime
import math
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from covjax.data.doses import read_doses
from covjax.data.files import Doses
from covjax.data.table import Reader
from covjax.errors import InputError
from covjax.observation.distributions import PROPORTIONS
from covjax.studies.problem import Problem
from covjax.studies.values import parameters_in

MOST_DAYS = 730
_WEEK = 7
_STILL_REPORTED = pd.Timedelta(days=56)
_RANGES = {
    "transmission": (0, 100),
    "volatility": (0, 1),
    "baseline_days": (1, MOST_DAYS),
    "dose_rate": (0, 1000),
    "anchor_days": (0, MOST_DAYS),
}


@dataclass(frozen=True)
class Outlook:
    """A forecast's assumptions. `covjax.forecast` explains each."""

    transmission: float = 1.0
    volatility: float = 0.05
    baseline_days: int = 7
    dose_rate: float = 1.0
    doses: Path | None = None
    anchor_days: int = 7

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            if not least <= (value := getattr(self, name)) <= most:
                raise InputError(f"{name} is {value}, but must be from {least} to {most:,}")
        if self.doses is not None and self.dose_rate != 1:
            raise InputError("give a file of future doses or a dose rate, but not both")

    def describe(self, problem: Problem, days: int) -> list[str]:
        """The assumptions in words."""
        times = "" if self.transmission == 1 else f"{self.transmission:g} times "
        spread = math.exp(1.96 * self.volatility * math.sqrt(days))
        drift = (
            f"then drifts at random (daily sd {self.volatility:g} on the log scale: within a "
            f"factor of {spread:.2f} by day {days}, 19 times in 20)"
        )
        level = f"mean over the {self.baseline_days} days to" if problem.STOCHASTIC else "level on"
        lines = [
            f"Transmission starts at {times}its {level} "
            f"{problem.until}, and {drift if self.volatility else 'stays there'}.",
            "Severity and care stay as they were, and no variant appears that the fit lacks.",
        ]
        if self.doses is not None:
            lines.append(f"Future doses are those in {self.doses.name}.")
        elif problem.study.dose_count:
            rate = "" if self.dose_rate == 1 else f"{self.dose_rate:g} times "
            lines.append(f"Doses go on at {rate}their daily mean over the last week, by age.")
        if self.anchor_days:
            lines.append(
                f"Each stream of counts is scaled to meet its last {self.anchor_days} days of data."
            )
        return lines


def extend(problem: Problem, days: int, outlook: Outlook) -> tuple[Problem, pd.DataFrame]:
    """The problem, run on for some days, and the observations that those days would bring."""
    if not 1 <= days <= MOST_DAYS:
        raise InputError(f"days is {days}, but must be from 1 to {MOST_DAYS}")
    last = problem.until + datetime.timedelta(days)
    dates = pd.date_range(problem.until, last)[1:]
    data, schedule = problem.data, _schedule(problem, dates)
    data = replace(
        data,
        observations=pd.concat([data.observations, schedule], ignore_index=True),
        doses=pd.concat([data.doses, *_future_doses(problem, dates, outlook)], ignore_index=True),
    )
    return problem.extended(last, data), schedule


def _schedule(problem: Problem, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """A row a day for each series, covering as many days and testing as many people as of late."""
    observed = dict(iter(problem.data.observations.groupby(["stream", "age"])))
    study, parts = problem.study, []
    for one in problem.series:
        if one.settings.distribution == "lognormal":
            continue  # an estimate that was made from data, and is not itself observed
        rows = observed.get((one.stream, one.band))
        row = {"stream": one.stream, "age": one.band, "count": 0.0, "total": math.nan, "days": 1}
        if rows is not None:
            rows = rows.sort_values("date").tail(_WEEK)
            row["days"] = rows["days"].iloc[-1]
        if one.settings.distribution in PROPORTIONS:
            if rows is None or rows["date"].iloc[-1] < dates[0] - _STILL_REPORTED:
                continue
            row["total"] = float(max(round(rows["total"].median()), 1))
        elif any(
            name not in problem.priors and study.parameter(name).fixed is None
            for name in parameters_in(one.settings.dispersion)
        ):
            continue  # no data have told its noise
        parts.append(pd.DataFrame({"date": dates, "log_sd": math.nan, **row}))
    if not parts:
        raise InputError(
            f"no stream was being observed by {problem.until}, so none can be forecast"
        )
    return pd.concat(parts, ignore_index=True)


def _future_doses(
    problem: Problem, dates: pd.DatetimeIndex, outlook: Outlook
) -> list[pd.DataFrame]:
    data, study = problem.data, problem.study
    if outlook.doses is None:
        recent = data.doses[data.doses["date"] >= dates[0] - pd.Timedelta(days=_WEEK)]
        daily = recent.groupby(["age", "dose"])["count"].sum() * outlook.dose_rate / _WEEK
        return [
            daily.reset_index().assign(date=date, mrna=math.nan) for date in dates if len(daily)
        ]
    doses, _ = read_doses(
        Reader(outlook.doses.parent, study.data.date_order, study.data.decimal),
        Doses(file=outlook.doses.name),
        problem.region,
        study.ages,
        data.population,
        dates[-1].date(),
        [],
    )
    doses = doses[doses["date"] >= dates[0]]
    if doses.empty:
        raise InputError(
            f"{outlook.doses}: has no doses from {dates[0].date()} to {dates[-1].date()}"
        )
    if (most := doses["dose"].max()) > study.dose_count:
        raise InputError(f"{outlook.doses}: the study has no dose {most}")
    return [doses]
