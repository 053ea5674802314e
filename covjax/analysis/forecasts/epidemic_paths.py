"""A run's draws, continued along random paths. Forecasts and scenarios take the same ones."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import jax
import numpy as np

from covjax.analysis.forecasts.assumptions import Outlook
from covjax.models.contract import Future
from covjax.models.days import Counts, Vector
from covjax.problem.density import Bound
from covjax.problem.problem import Problem
from covjax.results.estimates import MOST_DRAWS, evenly_spaced
from covjax.results.run import Run
from covjax.study.processes import with_future_steps

_PATHS = 600


def path_count(run: Run) -> int:
    """Each draw that is used has as many paths."""
    return _PATHS - _PATHS % min(len(run.flat_draws), MOST_DRAWS)


def futures(
    run: Run,
    problem: Problem,
    extended: Problem,
    outlook: Outlook,
    generator: np.random.Generator,
    seed: int,
) -> Iterator[tuple[Bound, Vector, Counts]]:
    """Each path's model, parameters and counts. Both problems may be under a scenario."""
    draws, days = run.flat_draws, (extended.last - problem.until).days
    chosen = evenly_spaced(len(draws), MOST_DRAWS)
    each = path_count(run) // len(chosen)
    # Where the study has walks, every path takes its own steps, and so has its own problem.
    size = 1 if (walks := bool(problem.study.walks)) else each
    for index in chosen:
        parameters, replay = jax.device_put(np.asarray(draws[index], float)), run.replay(index)
        drift = outlook.volatility * generator.standard_normal((each, days)).cumsum(1)
        factors = outlook.transmission * np.exp(drift)
        keys = _keys(generator.integers(2**32), each, size)
        for path, own in zip(range(0, each, size), keys, strict=True):
            ahead = continued(extended, [seed, index, path]) if walks else extended.bound
            future = Future(ahead, replay, factors[path : path + size], own, outlook.baseline_days)
            for counts in problem.model.futures(problem.instance, parameters, future):
                yield ahead, parameters, counts


def continued(extended: Problem, seed: Sequence[int]) -> Bound:
    """With the steps that walks take after the fit drawn. Regions share the common ones."""
    bound = extended.bound
    inputs, panels = with_future_steps((bound.inputs, bound.panels), seed, extended.region)
    return replace(bound, inputs=inputs, panels=panels)


@jax.jit(static_argnums=(1, 2))
def _keys(seed: np.integer, count: int, size: int) -> list[jax.Array]:
    return list(jax.random.split(jax.random.key(seed), count).reshape(-1, size))
