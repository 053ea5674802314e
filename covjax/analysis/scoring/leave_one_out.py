"""How well a fit would predict each observation that was left out of it (PSIS-LOO, by ArviZ)."""

import warnings
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import logsumexp

from covjax.models.contract import daily_counts
from covjax.problem import density
from covjax.results.estimates import evenly_spaced
from covjax.results.run import Run
from covjax.store import posterior
from covjax.transitions.randomness import Randomness

_MOST_DRAWS = 1_000
FEWEST_DRAWS = 100


class Pointwise(NamedTuple):
    """For the rows of `observations_of`."""

    elpd: Float[np.ndarray, "row"]
    """The expected log predictive density."""
    parameters: float
    """Their effective number."""
    unreliable: Bool[np.ndarray, "row"]
    """Where Pareto's k is too high for the estimate to be trusted."""


def observations_of(run: Run) -> pd.DataFrame:
    """All that the likelihood is of, in an order that does not depend on the study."""
    columns = ["date", "stream", "age", "days", "count", "total", "log_sd"]
    rows = run.problem.data.observations[columns].assign(region=run.problem.region)
    return rows.sort_values(columns[:3], ignore_index=True)


def pointwise_log_likelihood(run: Run, chosen: np.ndarray) -> Float[np.ndarray, "draw row"]:
    """At these of `flat_draws`. After particle MCMC it is given each draw's filtered path."""
    problem, rows, draws = run.problem, observations_of(run), run.flat_draws
    columns = {(one.stream, one.band): index for index, one in enumerate(problem.series)}
    series = [columns[key] for key in zip(rows["stream"], rows["age"], strict=True)]
    days, values = problem.dates.get_indexer(rows["date"]), []
    for index in chosen:
        parameters, chance = jax.device_put(np.asarray(draws[index], float)), []
        if replay := run.replay(index):
            keys = jax.random.wrap_key_data(jax.device_put(replay.keys))
            chance = [keys, Randomness(replay.noise, "fast")]
        counts = daily_counts(problem.bound, parameters, *chance)
        cells = density.pointwise_log_likelihood(problem.bound, parameters, counts)
        values.append(np.asarray(cells)[days, series])
    return np.stack(values)


def leave_one_out(run: Run) -> Pointwise:
    chosen = evenly_spaced(len(run.flat_draws), _MOST_DRAWS)
    values = pointwise_log_likelihood(run, chosen)
    # Draws from a Laplace approximation are independent, and have no ESS.
    efficiency = np.nan_to_num(run.summary["ess_bulk"].mean() / len(chosen), nan=1).clip(0.01, 1)
    return psis(values, float(efficiency))


def psis(values: Float[np.ndarray, "draw row"], efficiency: float) -> Pointwise:
    """Rows whose highest weights are tied have no Pareto tail, and are left unsmoothed."""
    draws = len(values)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # `unreliable` says the same
        # The shortest tail that ArviZ would fit. From 1.0 it raises if that is flat.
        tail = np.sort(values, axis=0)[: int(min(draws / 5, 3 * np.sqrt(draws)))]
        has_tail = np.isfinite(values).all(0) & (np.ptp(tail, axis=0) > 1e-9)
        elpd, is_good = np.log(draws) - logsumexp(-values, axis=0), has_tail.copy()
        if has_tail.any():
            elpd[has_tail], is_good[has_tail] = posterior.loo(values[:, has_tail], efficiency)
        parameters = (logsumexp(values, axis=0) - np.log(draws) - elpd).sum()
        # An observation that no parameter moves needs no weights.
        return Pointwise(elpd, float(parameters), ~is_good & ~(np.ptp(values, axis=0) <= 1e-3))
