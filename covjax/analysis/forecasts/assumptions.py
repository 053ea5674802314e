"""What a forecast assumes, and a problem that runs on under those assumptions."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from covjax.analysis.forecasts import future_doses
from covjax.analysis.forecasts.schedule import schedule
from covjax.arguments import as_path, number, whole_number
from covjax.data.remarks import Remarks
from covjax.errors import InputError
from covjax.findings import Finding
from covjax.problem.problem import Problem
from covjax.study.scenario import NO_TRANSMISSION

MOST_DAYS = 730
_RANGES: dict[str, tuple[Any, int, int]] = {
    "transmission": (number, 0, 100),
    "volatility": (number, 0, 1),
    "baseline_days": (whole_number, 1, MOST_DAYS),
    "dose_rate": (number, 0, 1000),
    "anchor_days": (whole_number, 0, MOST_DAYS),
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

    @classmethod
    def of(cls, problem: Problem, doses: Any = None, **stated: Any) -> "Outlook":
        """Checked, and with the study's default for each that is None."""
        # A fitted walk has its own drift, and already meets the latest data.
        values: dict[str, Any] = (
            {"volatility": 0.0, "anchor_days": 0} if problem.binding.follows_itself else {}
        )
        for name, (checked, least, most) in _RANGES.items():
            if stated.get(name) is not None:
                values[name] = checked(name, stated[name], least, most)
        if not problem.binding.has_transmission:
            values.setdefault("volatility", 0.0)
        if doses is not None and values.get("dose_rate", 1) != 1:
            raise InputError("give a file of future doses or a dose rate, but not both")
        return cls(doses=None if doses is None else as_path("doses", doses), **values)

    def in_words(self, problem: Problem, days: int) -> list[str]:
        return [line for line in _transmission(problem, days, self) if isinstance(line, str)]


def extend(
    problem: Problem, days: int, outlook: Outlook, remarks: Remarks
) -> tuple[Problem, pd.DataFrame]:
    """The problem, run on for some days, and the observations that those days would bring.

    `remarks` gains the assumptions in words, and any warnings.
    """
    last = problem.until + datetime.timedelta(days)
    dates = pd.date_range(problem.until, last)[1:]
    data, planned = problem.data, schedule(problem, dates, remarks)
    remarks += _transmission(problem, days, outlook)
    if outlook.doses is None:
        doses = future_doses.as_last_week(problem, dates, outlook.dose_rate, remarks)
    else:
        doses = future_doses.from_file(problem, dates, outlook.doses, remarks)
    data = replace(
        data,
        observations=pd.concat([data.observations, planned], ignore_index=True),
        doses=pd.concat([data.doses, *doses], ignore_index=True),
    )
    extended, known = (
        Problem(replace(problem.recipe, data=(data,), last=last)),
        [*problem.notes, *problem.warnings],
    )
    said: Remarks = [*extended.notes, *extended.warnings]
    remarks += [remark for remark in said if remark not in known]
    return extended, planned


def _transmission(problem: Problem, days: int, outlook: Outlook) -> Iterator[str | Finding]:
    times = "" if outlook.transmission == 1 else f"{outlook.transmission:g} times "
    baseline = min(outlook.baseline_days, len(problem.dates))
    level = f"mean over the {baseline} days to" if problem.binding.takes_baseline else "level on"
    courses = ["continues its fitted random walk"] * problem.binding.follows_itself
    if outlook.volatility:
        spread = math.exp(1.96 * outlook.volatility * math.sqrt(days))
        courses.append(
            f"drifts at random (daily sd {outlook.volatility:g} on the log scale: within a "
            f"factor of {spread:.2f} by day {days}, 19 times in 20)"
        )
    seasonal = any(one.season or one.periods for one in problem.study.processes.values())
    course = ", and also ".join(courses) or f"{'otherwise ' * seasonal}stays there"
    if problem.binding.has_transmission:
        yield f"Transmission starts at {times}its {level} {problem.until}, and {course}."
    elif times or outlook.volatility:
        yield Finding("unused-option", f"transmission and volatility: {NO_TRANSMISSION}.")
    if not problem.binding.takes_baseline and outlook.baseline_days != Outlook.baseline_days:
        message = (
            f"The baseline of {outlook.baseline_days} days is not used: in this study, "
            "transmission goes on from its last level."
        )
        yield Finding("unused-option", message, "To start it elsewhere, use --transmission.")
    if problem.study.processes:
        yield "The study's seasons, named periods and random walks go on as fitted."
    for name, one in problem.study.vocabulary.covariates.items():
        rule = {"last": "its last value", "last_year": "its values of a year before"}
        then = f", and past its last row takes {rule[one.after]}" if one.after in rule else ""
        yield f"The covariate {name} is taken as known: it follows its file{then}."
    yield "All else stays as it was" + (
        ", severity and care included, and no variant appears that the fit lacks."
        if problem.variants
        else "."
    )
