"""The hubs' flat baseline: no change, give or take the changes of the past."""

import math

import numpy as np
import pandas as pd
from jaxtyping import Float

from covjax.analysis.backtests.targets import values_of
from covjax.analysis.scoring.interval_score import LEVELS
from covjax.problem.problem import Problem

_PATHS = 5_000


def flat_baseline(problem: Problem, table: pd.DataFrame) -> Float[np.ndarray, "row"]:
    """For a long table of quantiles. Each period ahead adds a past change, with either sign."""
    rows, result = problem.data.observations, pd.Series(np.nan, table.index)
    for (stream, age, days), own in table.groupby(["stream", "age", "days"]):
        dates = rows.loc[rows["stream"] == stream, "date"]
        if dates.empty:
            continue
        periods = pd.date_range(
            end=dates.max(), periods=len(problem.dates) // days + 1, freq=f"{days}D"
        )
        past = pd.DataFrame({"stream": stream, "age": age, "date": periods, "days": days})
        series = pd.Series(values_of(past, rows, problem.study), periods)
        if (known := series.dropna()).empty:
            continue
        changes = series.diff().dropna() if series.diff().notna().any() else known.diff().fillna(0)
        steps = {date: math.ceil((date - known.index[-1]).days / days) for date in own["date"]}
        moves = np.random.default_rng(0).choice(changes, (max(steps.values()), _PATHS))
        moves *= np.random.default_rng(1).choice([-1, 1], moves.shape)
        sums = moves.cumsum(0)
        levels = np.quantile(np.hstack([sums, -sums]), LEVELS, axis=1) + known.iloc[-1]
        cells = LEVELS.searchsorted(own["quantile"]), own["date"].map(steps).to_numpy() - 1
        result[own.index] = np.maximum(levels[cells], 0)
    return result.to_numpy()
