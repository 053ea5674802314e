"""What a study's priors imply, beside its data, before any fit: a prior predictive check."""

from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from covjax.arguments import whole_number
from covjax.data.output import write_csv
from covjax.errors import InputError
from covjax.findings import Finding
from covjax.problem import density
from covjax.problem.observed.censoring import is_censored
from covjax.problem.problem import Problem
from covjax.results.estimates import rounded
from covjax.results.predictive import observed_values, quantiles, replicates
from covjax.study.priors import Regional

DRAWS, MOST_DRAWS = 400, 10_000
LEVELS = {"lower": 0.025, "inner_lower": 0.25, "median": 0.5, "inner_upper": 0.75, "upper": 0.975}

_KEPT_PATHS = 12
# A wide prior leaves far fewer than 5% outside, and a run of counts leaves the band together.
_MOST_OUTSIDE = 0.2
_COLUMNS = ["date", "stream", "age", "days", "total", "observed", *LEVELS]


@dataclass(frozen=True, eq=False)
class PriorCheck:
    """The expectation model at draws from the prior. Make one with `covjax.check_priors`.

    `lower` to `upper` holds 95% of the draws, and `inner_lower` to `inner_upper` half.
    """

    problem: Problem
    draws: pd.DataFrame
    """A column for each parameter."""
    predictive: pd.DataFrame
    """Each observation, beside the intervals that the priors give it. Proportions are shares."""
    table: pd.DataFrame
    """The intervals of the model's daily quantities, by `date` and `quantity`."""
    _paths: dict[str, Float[np.ndarray, "draw day"]]
    _found: list[Finding]

    @property
    def summary(self) -> pd.DataFrame:
        """How many of each stream's observations fall below, within and above the 95% interval.

        A censored one is below if its limit is, and otherwise within.
        """
        rows, cell = self.problem.data.observations, ["date", "stream", "age"]
        limits = rows[is_censored(rows)]
        limits = limits[cell].assign(limit=observed_values(limits))
        rows = self.predictive.merge(limits, "left", cell) if len(limits) else self.predictive
        keys = pd.MultiIndex.from_frame(rows[["stream", "age"]])
        rows = rows[keys.isin([(one.stream, one.band) for one in self.problem.series])]
        below, above = rows["observed"] < rows["lower"], rows["observed"] > rows["upper"]
        if len(limits):
            below |= rows["limit"] <= rows["lower"]
        places = pd.DataFrame({"below": below, "within": ~(below | above), "above": above})
        return places.groupby(rows["stream"], sort=False).sum()

    @property
    def warnings(self) -> list[Finding]:
        """What the draws show. The problem has warnings of its own."""
        missed = [
            Finding(
                "prior-misses-data",
                f"streams.{name}: of {sum(counts):,} observations, {counts[0]:,} are below the "
                f"priors' 95% interval and {counts[2]:,} above it.",
                "Check the priors' units, the starting numbers and the stream's `quantity`.",
            )
            for name, *counts in self.summary.itertuples()
            if counts[0] + counts[2] > _MOST_OUTSIDE * sum(counts)
        ]
        return [*self._found, *missed]

    def save(self, folder: Path | str) -> None:
        """Write `prior_draws.csv`, `prior_predictive.csv` and `prior_estimates.csv`."""
        write_csv(self.draws, Path(folder) / "prior_draws.csv")
        write_csv(rounded(self.predictive), Path(folder) / "prior_predictive.csv")
        write_csv(rounded(self.table), Path(folder) / "prior_estimates.csv")


def check_priors(problem: Problem, draws: int = DRAWS, *, seed: int = 0) -> PriorCheck:
    """Run the expectation model at draws from the prior, and draw observations from each run."""
    if problem.recipe.joint:
        raise InputError("priors are checked a region at a time: take one of the problem's `parts`")
    generator = np.random.default_rng(whole_number("seed", seed, 0))
    values = _prior_draws(problem, whole_number("draws", draws, 2, MOST_DRAWS), generator)
    kept, runs, observations = [], [], []
    for row in values:
        parameters = jax.device_put(row)
        columns, counts = problem.measure(parameters)
        expected = jax.device_get(density.expected_observations(problem.bound, parameters, counts))
        if all(np.isfinite(part).all() for part in expected):
            kept.append(row)
            runs.append({name: np.asarray(daily, np.float32) for name, daily in columns.items()})
            observations.append(expected)
    found = problem.caps_reached(values)
    if len(kept) < len(values):
        failure = Finding(
            "prior-breaks-model",
            f"parameters: at {len(values) - len(kept):,} of {len(values):,} draws from the prior "
            "the model gives no finite result, and those draws are left out.",
            "Narrow the widest priors, or give them bounds.",
        )
        if not kept:
            raise InputError(str(failure))
        found.append(failure)

    paths = {name: np.stack([run[name] for run in runs]) for name in runs[0]}
    means, dispersion = (np.stack(part) for part in zip(*observations, strict=True))
    rows = problem.data.observations
    predictive = [
        stream.assign(observed=observed_values(stream), **_intervals(counts))[_COLUMNS]
        for stream, counts in replicates(problem, rows, means, dispersion, generator)
    ]
    daily = [
        pd.DataFrame({"date": problem.dates, "quantity": name, **_intervals(own)})
        for name, own in paths.items()
    ]
    return PriorCheck(
        problem,
        pd.DataFrame(np.array(kept), columns=problem.parameter_names),
        pd.concat(predictive or [pd.DataFrame(columns=_COLUMNS)], ignore_index=True),
        pd.concat(daily, ignore_index=True),
        {name: own[:_KEPT_PATHS].copy() for name, own in paths.items()},
        found,
    )


def _prior_draws(
    problem: Problem, count: int, generator: np.random.Generator
) -> Float[np.ndarray, "draw parameter"]:
    priors = list(problem.priors.values())
    shares = generator.random((len(priors), count))
    values = [prior.quantile(own) for prior, own in zip(priors, shares, strict=True)]
    draws = np.reshape(values, shares.shape).T
    # A regional value depends on its mean and spread, but its coordinate is a standard normal.
    if (regional := np.array([isinstance(prior, Regional) for prior in priors], bool)).any():
        joint, scores = problem.bound.prior, generator.standard_normal(draws.shape)
        with np.errstate(all="ignore"):
            position = np.where(regional, scores, joint.unconstrain(draws))
        draws = np.where(regional, joint.constrain(jax.device_put(position)), draws)
    return draws


def _intervals(draws: Float[np.ndarray, "draw row"]) -> dict[str, np.ndarray]:
    return dict(zip(LEVELS, quantiles(draws, list(LEVELS.values())), strict=True))
