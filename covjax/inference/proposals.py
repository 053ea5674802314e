"""Proposals for particle MCMC, in coordinates where the posterior is near a standard normal."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from covjax.inference.pmcmc import Position, Proposal


def surrogate_transition(
    key: PRNGKeyArray,
    position: Position,
    surrogate: Callable[[Position], tuple[Float[Array, ""], Position]],
    length: float,
    steps: int,
) -> Proposal:
    """Propose by one Hamiltonian Monte Carlo transition of a cheap density near the posterior.

    That transition is reversible for the surrogate, so the chain has only to judge how the
    posterior differs from it (Liu 2001, "Monte Carlo strategies in scientific computing", 9.4).
    `surrogate` gives a log-density and its gradient. A `length` of π/2 reaches a nearly
    independent position. The chain is slow to visit tails that the surrogate lacks.
    """
    momentum_key, length_key, accept_key = jax.random.split(key, 3)
    # A length that varies cannot resonate with the surrogate.
    step = length / steps * jax.random.uniform(length_key, minval=0.8, maxval=1.2)
    pushed = jax.random.normal(momentum_key, position.shape, position.dtype)

    # A loop in Python reuses a compiled surrogate, which blackjax's would compile twice more.
    first, gradient = surrogate(position)
    end, momentum, last = position, pushed, first
    for _ in range(steps):
        momentum += step / 2 * gradient
        end = end + step * momentum
        last, gradient = surrogate(end)
        momentum += step / 2 * gradient

    gain = last - first - (momentum @ momentum - pushed @ pushed) / 2
    rate = jnp.where(jnp.isfinite(gain), jnp.exp(jnp.minimum(gain, 0)), 0)
    passed = jax.random.uniform(accept_key) < rate
    return Proposal(jnp.where(passed, end, position), jnp.where(passed, first - last, 0), rate)
