"""Metropolis hops between peaks of a posterior, across valleys that NUTS seldom crosses.

Each peak has a map from standard normal coordinates. A hop takes a point's coordinates under one
map to be its coordinates under another, either way as likely. So a chain stays exact however well
the peaks were found.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from covjax.compiling.programs import program
from covjax.inference.mode.climbing import Matrix, Position
from covjax.inference.mode.search import Rival
from covjax.inference.nuts.integrator import Scalar, Vector
from covjax.inference.nuts.transition import Chain
from covjax.inference.transport.maps import Straightening, to_coordinates
from covjax.inference.transport.score_matching import linear


def map_of(rival: Rival, own: Straightening) -> Straightening:
    """`own` is the highest peak's. Format 1 kept rivals along its ridge, which have no shape."""
    if rival.scale is not None:
        return linear(rival.position, rival.scale).straightening
    shift = to_coordinates(own, rival.position) - to_coordinates(own, rival.highest)
    return own._replace(centre=jax.device_get(own.centre + own.scale @ shift))


def hop(
    gradient: Callable[[Vector], tuple[Scalar, Vector]],
    chain: Chain,
    own: Straightening,
    others: Sequence[Straightening],
) -> Chain:
    """Try each of the `others` in turn. The chain is in the coordinates of `own`.

    Like a transition, this depends only on its key and number.
    """
    random = np.random.default_rng([*map(int, chain.key), int(chain.transitions)])
    for other in others:
        pair = (own, other) if random.random() < 0.5 else (other, own)
        position, log_jacobian = carry(*pair, chain.position)
        value, slope = gradient(position)
        gain = np.asarray(value) + np.asarray(log_jacobian) - np.asarray(chain.log_density)
        if gain > -random.exponential() and np.isfinite(slope).all():
            chain = chain._replace(position=position, log_density=value, gradient=slope)
    return chain


@program()
def carry(source: Straightening, target: Straightening, point: Vector) -> tuple[Vector, Scalar]:
    """From one map's coordinates to another's, with the log-determinant."""
    position, log_jacobian = source.apply(point)
    carried = to_coordinates(target, position)
    before, after = (jnp.linalg.slogdet(one.linear_scale)[1] for one in (source, target))
    return carried, log_jacobian + before - target.apply(carried)[1] - after


def wider_maps(rivals: Sequence[Rival], prior_points: np.ndarray) -> list[Straightening]:
    """Data with two accounts are weak, and may have a thin arm that leads far from either.

    Hops to maps of the prior, and of what is halfway to it, give a chain a quick way back.
    """
    prior = linear(prior_points.mean(0), np.diag(prior_points.std(0))).straightening
    halfway = [
        (r.position, _halfway(r.scale @ r.scale.T, prior_points.var(0)))
        for r in rivals
        if r.scale is not None
    ]
    return [
        *(linear(at, np.linalg.cholesky(wide)).straightening for at, wide in halfway),
        prior,
        prior,
    ]


def _halfway(covariance: Matrix, variances: Position) -> Matrix:
    """The geometric mean of a covariance and a diagonal one."""
    spread = np.sqrt(np.outer(variances, variances))
    sizes, axes = np.linalg.eigh(covariance / spread)
    return axes * np.sqrt(sizes) @ axes.T * spread
