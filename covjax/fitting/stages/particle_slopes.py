"""The stochastic posterior's shape, from the most probable noisy paths at rounds of trial points.

Noise lets an epidemic bend towards the data, which shifts and widens the posterior. The same paths
show where each later search for a guide should start.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float32

from covjax.fitting.chains import forget, repeat
from covjax.fitting.stages.laplace import parameters_and_prior
from covjax.fitting.stages.particle_filter import Filter, Preparation
from covjax.fitting.work import Work
from covjax.inference.particles.guiding import CLOSELY
from covjax.inference.particles.proposals import Points, linear_trend, with_slopes
from covjax.problem.filtering import find_guide
from covjax.problem.problem import Problem

_POINTS, _MOST_ROUNDS, _PARAMETERS_A_ROUND = 24, 4, 16
_CLOSE = 0.5
"""The sd of the log-density's excess over a normal's, at which more slopes would gain little."""


class _Paths(NamedTuple):
    points: Points
    slopes: Points
    shocks: Float32[np.ndarray, "point shock"]
    """Less the first guide's."""


def learn(work: Work) -> Preparation:
    while not (found := work.get("pmcmc", Preparation)).has_slopes:
        _round(work, found, work.get("paths", _Paths) or ())
    return found


def _round(work: Work, found: Preparation, earlier: tuple[_Paths, ...]) -> None:
    (centre, scale), count = found.reference, min(_POINTS, work.settings.draws or _POINTS)
    size, random = len(centre), np.random.default_rng([work.settings.seed, len(earlier)])
    standard = random.normal(size=(count, size))
    points = centre + standard @ scale.T
    shared = Filter.of(work, found), points
    values, slopes, shocks = repeat(work, "proposals", _most_probable, shared, count)
    finite = np.isfinite(values + slopes.sum(1) + shocks.sum(1))
    rounds, done = (*earlier, _Paths(points[finite], slopes[finite], shocks[finite])), True
    if finite.sum() > 1:
        paths = _Paths(*map(np.concatenate, zip(*rounds, strict=True)))
        reference = with_slopes(found.reference, paths.points, paths.slopes)
        found = found._replace(
            reference=reference, trend=linear_trend(reference, paths.points, paths.shocks)
        )
        low, high = np.quantile((values + (standard**2).sum(1) / 2)[finite], [0.16, 0.84])
        most = min(2 + size // _PARAMETERS_A_ROUND, _MOST_ROUNDS)
        done = bool(high - low < 2 * _CLOSE) or len(rounds) >= most
    found = found._replace(has_slopes=done)
    work.put(pmcmc=found, paths=None if done else rounds, **forget("proposals"))


def _most_probable(problem: Problem, shared: tuple[Filter, Points], number: int) -> tuple:
    """The log-posterior along the most probable noisy path, its slopes, and that path's shocks."""
    bound, chosen, point = problem.bound, shared[0], shared[1][number]
    at_point = partial(parameters_and_prior, bound, chosen.shape)
    (parameters, log_prior), transpose = jax.vjp(at_point, point)
    guide = find_guide(bound, parameters, chosen.guess(point), CLOSELY)
    changes = jax.tree.map(lambda new, old: np.ravel(new - old), guide.shocks, chosen.shocks)
    slopes = transpose((guide.parameter_slope, 1.0))[0]
    return guide.log_density + log_prior, slopes, np.concatenate(changes, dtype=np.float32)
