"""Draws from Laplace's approximation, each bent back to the ridge on which the data are met.

The approximation is far better for the links than for the parameters, whose errors an epidemic
multiplies. So a draw is a normal one of the links, and the parameters nearby that give them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from covjax.inference.latent.outer import Search, normal_at, spread
from covjax.inference.latent.regression import Columns, Normal, Point, Regression

_MOST_CORRECTIONS, _MOST_TRIES = 8, 12
_CLOSE = 0.1
"""The root mean square of the links' errors in the worst region, in sds of their observations."""
_SHORTEST_STRIDE = 1 / 16


class Draws(NamedTuple):
    positions: Float[np.ndarray, "draw parameter"]
    reached: Float[np.ndarray, "draw"]
    """The share of its way from the mode for which a draw could be kept on the ridge."""


def draw(model: Regression, state: Search, standard: Float[np.ndarray, "draw parameter"]) -> Draws:
    """Each goes out from the mode in strides, which shorten where the ridge is lost."""
    mode = model.at(state.position)
    normal = normal_at(model, mode)
    moves = spread(normal, state.root, standard.T)
    reached, stride, bends = np.zeros(len(standard)), np.ones(len(standard)), 0 * moves
    for _ in range(_MOST_TRIES):
        if not len(going := np.flatnonzero((reached < 1) & (stride >= _SHORTEST_STRIDE))):
            break
        share = np.minimum(reached + stride, 1)[going]
        # To second order, a bend grows as the square of the distance.
        guess = bends[:, going] * (share / np.maximum(reached[going], _SHORTEST_STRIDE)) ** 2
        found, close = _bend(normal, mode, share * moves[:, going], guess)
        bends[:, going[close]], reached[going[close]] = found[:, close], share[close]
        stride[going[~close]] = (share - reached[going])[~close] / 2
    return Draws(mode.position + (reached * moves + bends).T, reached)


def _bend(
    normal: Normal, mode: Point, moves: Columns, bends: Columns
) -> tuple[Columns, np.ndarray]:
    """The corrections to these straight moves, and whether each has settled."""
    targets = mode.links[..., None] + normal.shifts(moves)
    sizes = np.maximum((mode.weights > 0).sum(1), 1)[:, None]
    errors, going = np.full(moves.shape[1], np.inf), np.arange(moves.shape[1])
    for _ in range(_MOST_CORRECTIONS):
        links = normal.model.links(mode.position[:, None] + moves[:, going] + bends[:, going])
        astray = np.nan_to_num(targets[..., going] - links, nan=1e6, posinf=1e6, neginf=1e6)
        correction = normal.solve(normal.pull_of(astray))
        squares = mode.weights[..., None] * normal.shifts(correction) ** 2
        error = np.sqrt(squares.sum(1) / sizes).max(0)
        further = (error < errors[going]) & (error > _CLOSE)
        errors[going], going = error, going[further]
        if not len(going):
            break
        bends[:, going] += correction[:, further]
    return bends, errors <= _CLOSE
