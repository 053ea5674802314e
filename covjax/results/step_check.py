"""Whether a fit's estimates would move if the model took shorter steps: its mode is found again."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np

from covjax.findings import Finding, listed
from covjax.inference.mode.climbing import Position, at, climb
from covjax.models.context import Draws
from covjax.problem import density
from covjax.problem.problem import Problem
from covjax.problem.sizes import rounded_up
from covjax.results.derived import derive

STEP_CHECK = "step_check"
"""The key in a run's record that keeps what was found."""
_NOTABLE = 0.25
"""Of a 95% interval's width: about one standard deviation."""
_FEWEST_DRAWS = 20


def check_steps(
    problem: Problem, mode: np.ndarray, draws: Draws, is_random: bool
) -> Iterator[Finding]:
    """`is_random` if the draws are of the stochastic model. `mode` is the deterministic one's."""
    if (trial := problem.study.other_steps(is_random)) is None or len(draws) < _FEWEST_DRAWS:
        return
    own = rounded_up(problem)
    other = Problem(replace(own.recipe, study=own.study.changed(**trial.changes)))
    values = np.vstack([mode, _other_mode(own, other, mode, draws), draws])
    named = dict(zip(problem.parameter_names, values.T, strict=True)) | derive(problem, values)
    moves, latent = {}, set(problem.latent_names)
    for name, (first, second, *others) in named.items():
        width = np.ptp(np.quantile(others, [0.025, 0.975]))
        if name not in latent and abs(second - first) > _NOTABLE * width > 0:
            moves[name] = abs(second - first) / width, first, second
    if moves:
        name, *others = sorted(moves, key=lambda n: (n not in problem.priors, -moves[n][0]))
        widths, first, second = moves[name]
        yield Finding(
            "step-matters",
            f"The estimates depend on the length of the step. {trial.words}, the mode of {name} "
            f"moves from {first:.4g} to {second:.4g}, which is {widths:.2g} times the width of its "
            "95% interval." + f" Others that move: {listed(others)}." * bool(others),
            trial.advice,
        )


def _other_mode(own: Problem, other: Problem, mode: np.ndarray, draws: Draws) -> np.ndarray:
    """Only the change of step moves it: the slope that the fitted model has there is taken off."""
    prior = own.bound.prior
    start, positions = prior.unconstrain(mode), prior.unconstrain(draws)
    tilt = np.asarray(density.log_posterior_and_gradient(own.bound, start)[1])

    def gradient(position: Position) -> tuple[float, Position]:
        value, slope = jax.device_get(density.log_posterior_and_gradient(other.bound, position))
        return float(value - tilt @ (position - start)), slope - tilt

    # A random walk's scale has no mode that means anything, and so is held.
    is_free = ~np.isin(own.parameter_names, own.scale_names)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((positions * is_free).T)))
    scale = axes * np.sqrt(np.maximum(variances, 0))
    point = at(gradient, start)
    found = climb(gradient, point, scale)[0].position if point.finite else start
    return np.asarray(prior.constrain(jax.device_put(found)))
