"""The inner parameters' mode, by Fisher scoring along a bent ridge.

An epidemic's errors grow, so a straight step soon leaves the ridge on which the data are met. Each
step is therefore bent back, until the links are where the linear model said that they would be.
"""

from typing import NamedTuple

import numpy as np

from covjax.inference.latent.regression import Normal, Point, Regression
from covjax.inference.mode.climbing import Position

_MOST_CORRECTIONS, _MOST_HALVINGS = 6, 14
_LONGEST_SHIFT = 4.0


class Climb(NamedTuple):
    point: Point
    settled: bool
    jacobians: int


def climb(model: Regression, point: Point, tolerance: float, most_steps: int) -> Climb:
    """It has settled when a step promises less than `tolerance` in log-density."""
    length = 1.0
    for steps in range(1, most_steps + 1):
        jacobian = model.jacobian(point.position)
        if not np.isfinite(jacobian).all():
            break
        normal = Normal(model, jacobian, _secant_weights(point), point.precision)
        slope = model.slope(point, jacobian)
        move = normal.solve(slope[:, None])[:, 0]
        if (promised := slope @ move / 2) < tolerance:
            return Climb(point, True, steps)
        shift = np.abs(normal.shifts(move[:, None])[point.weights > 0]).max(initial=1e-9)
        length = min(2 * length, 1.0, _LONGEST_SHIFT / shift)
        for _ in range(_MOST_HALVINGS):
            reached = bent(normal, point, length * move, 0.05 * length * promised)
            if reached.value - point.value > 0.2 * length * promised:
                break
            length /= 2
        if not reached.value > point.value:
            break
        point = reached
    return Climb(point, False, steps)


def bent(normal: Normal, start: Point, move: Position, enough: float) -> Point:
    """The best point on the way back to the ridge. It stops at a gain of less than `enough`."""
    target = start.links[..., None] + normal.shifts(move[:, None])
    point = normal.model.at(start.position + move)
    for _ in range(_MOST_CORRECTIONS):
        astray = target - point.links[..., None]
        if not (normal.weights * astray[..., 0] ** 2).sum() / 2 > enough:
            break
        other = normal.model.at(point.position + normal.solve(normal.pull_of(astray))[:, 0])
        if not other.value > point.value:
            break
        point = other
    return point


def _secant_weights(point: Point) -> np.ndarray:
    """Far from its observation, the weight with which one step would take a link right there."""
    far = (np.abs(point.gaps) > 1) & (point.scores * point.gaps > 0)
    return np.where(far, point.scores / np.where(far, point.gaps, 1), point.weights)
