"""Metropolis hops between peaks of a posterior, across valleys that NUTS seldom crosses.

A hop adds or takes away the difference between two peaks, each as likely. That proposal is
symmetric, so a chain stays exact however well the peaks were found.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from covjax.inference.nuts import Chain, Scalar, Vector


def hop(
    gradient: Callable[[Vector], tuple[Scalar, Vector]],
    chain: Chain,
    shifts: Float[np.ndarray, "rival coordinate"],
) -> Chain:
    """Try one of the `shifts`. Like a transition, it depends only on the chain's key and number."""
    random = np.random.default_rng([*map(int, chain.key), int(chain.transitions)])
    position = chain.position + random.choice([-1, 1]) * random.choice(shifts)
    value, slope = gradient(position)
    chain = chain._replace(gradients=chain.gradients + 1)
    if np.isfinite(slope).all() and value > chain.log_density - random.exponential():
        return chain._replace(position=position, log_density=value, gradient=slope)
    return chain
