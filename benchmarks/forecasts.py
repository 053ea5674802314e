"""Backtest 21-day forecasts of admissions, beds and deaths against "next weeks equal last week".

Each forecast comes from a mode fit that has seen nothing later. The fits are kept in --runs, and
reused. Without England's data this runs on the example study.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED, has_england, options, report

import covjax
from covjax.analysis.forecasts.assumptions import Outlook
from covjax.analysis.scoring.interval_score import (
    LEVELS,
    at_level,
    covered,
    weighted_interval_score,
)

DAYS = 21
LONDON = {
    "2020-05-15": "steady decline",
    "2020-10-10": "rising",
    "2020-12-15": "rising",
    "2021-02-10": "falling",
}
EXAMPLE = {
    "2021-02-12": "rising",
    "2021-03-20": "steady decline",
    "2021-05-20": "rising",
    "2021-06-28": "falling",
}
ERROR_DAYS = 56


def load(england: bool, until: str | None = None) -> covjax.Problem:
    if england:
        return covjax.load("severity", data=SHARED / "data", region="london", until=until)
    return covjax.load("example", until=until)


def fitted(england: bool, until: str, runs: Path) -> covjax.Run:
    folder = runs / f"{'london' if england else 'example'}-{until}"
    if not (folder / "run.json").exists():
        covjax.fit(load(england, until), "mode", workers=0).save_draws(folder)
    return covjax.open_run(folder)


def observed_totals(problem: covjax.Problem) -> dict[str, pd.Series]:
    """The three targets by date, over all ages, under the names of their streams."""
    rows = problem.data.observations
    sums = rows.pivot_table("count", "date", "stream", "sum").asfreq("D")
    if "icu" in sums:
        sums["beds"] = sums["icu"] + sums["general"]
    deaths = "deaths_hosp" if "deaths_hosp" in sums else "deaths"
    return {name: sums[name] for name in ("admissions", "beds", deaths)}


def last_week_again(past: pd.Series) -> np.ndarray:
    """Each weekday as it last was, with the rule's own recent errors, both ways, as its spread."""
    logs, columns = np.log1p(past.interpolate()), []
    for ahead in range(DAYS):
        errors = logs.diff(7 * (ahead // 7 + 1)).tail(ERROR_DAYS).dropna().to_numpy()
        spread = np.quantile([0, *errors, *-errors], LEVELS)
        columns.append(np.maximum(np.expm1(logs.iloc[ahead % 7 - 7] + spread), 0))
    return np.column_stack(columns)


def scores(forecast: covjax.Forecast, stream: str, observed: pd.Series) -> dict[str, float]:
    rows = forecast.rows[(forecast.rows["stream"] == stream) & (forecast.rows["age"] == "all")]
    truth = observed.reindex(rows["date"]).to_numpy()
    seen = ~np.isnan(truth)
    ours, truth = forecast.quantiles[:, rows.index[seen]], truth[seen]
    baseline = last_week_again(observed[: pd.Timestamp(forecast.run.problem.until)])[:, seen]
    errors = np.abs(at_level(ours, 0.5) - truth)
    return {
        "WIS": weighted_interval_score(ours, truth).mean(),
        "baseline WIS": weighted_interval_score(baseline, truth).mean(),
        "MAE": errors.mean(),
        "baseline MAE": np.abs(at_level(baseline, 0.5) - truth).mean(),
        "50% coverage": covered(ours, truth, 0.5).mean(),
        "95% coverage": covered(ours, truth, 0.95).mean(),
        "worst relative error": (errors / np.maximum(truth, 1)).max(),
    }


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--runs", type=Path, help="keep the fits here, and reuse those present")
    parser.add_argument("--dates", nargs="+", help="the last day of data for each forecast")
    parser.add_argument("--example", action="store_true", help="use the example study")
    parser.add_argument("--anchor-days", type=int, default=Outlook.anchor_days)
    arguments = parser.parse_args()
    england = has_england(arguments.tiny) and not arguments.example
    phases = LONDON if england else EXAMPLE
    dates = arguments.dates or list(phases)[: 1 if arguments.tiny else None]
    targets, rows = observed_totals(load(england)), []
    with tempfile.TemporaryDirectory() as scratch:
        for until in dates:
            run = fitted(england, until, arguments.runs or Path(scratch))
            forecast = covjax.forecast(run, DAYS, anchor_days=arguments.anchor_days)
            for stream, observed in targets.items():
                names = {"until": until, "phase": phases.get(until), "stream": stream}
                rows.append(names | scores(forecast, stream, observed))
    table = pd.DataFrame(rows)
    relative = table["WIS"] / table["baseline WIS"]
    report(
        f"{DAYS}-day forecasts in {'London' if england else 'the example study'}",
        rows,
        arguments.json,
        anchor_days=arguments.anchor_days,
        better_than_baseline=f"{(relative < 1).sum()} of {len(relative)}",
        relative_wis=float(np.exp(np.log(relative).mean())),
        coverage_95=float(table["95% coverage"].mean()),
    )


if __name__ == "__main__":
    main()
