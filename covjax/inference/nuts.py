"""blackjax's NUTS, for a posterior that is already close to a standard normal.

One kernel serves warm-up and sampling, so the gradient is compiled once. A draw depends only on
its chain's key and its number, not on how the run is cut into batches.
"""

from collections.abc import Callable
from typing import NamedTuple

import blackjax
import jax
import jax.numpy as jnp
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.mcmc.hmc import HMCState
from jaxtyping import Array, Bool, Float, Int, UInt32

Scalar = Float[Array, ""]
Vector = Float[Array, "coordinate"]

WARM_UP = 100
_TARGET_ACCEPTANCE = 0.8
_MOST_DOUBLINGS = 8

_start_tuning, _tune, _tuned = dual_averaging_adaptation(_TARGET_ACCEPTANCE)


class Chain(NamedTuple):
    """All that a chain's next draw depends on."""

    key: UInt32[Array, "2"]
    transitions: Int[Array, ""]
    """How many it has made, warm-up included."""
    gradients: Int[Array, ""]
    position: Vector
    log_density: Scalar
    gradient: Vector
    inverse_mass: Vector
    tuning: Float[Array, "5"]
    """The state of the step size's dual averaging."""


class Transition(NamedTuple):
    position: Vector
    gradient: Vector
    log_density: Scalar
    diverging: Bool[Array, ""]
    steps: Int[Array, ""]
    acceptance_rate: Scalar
    energy: Scalar


def init(key: Array, position: Vector, log_density: Scalar, gradient: Vector) -> Chain:
    # Dual averaging aims its first steps at ten times the size that it is given.
    tuning = _start_tuning(0.1 * len(position) ** -0.25)
    return Chain(
        key=jax.random.key_data(key),
        transitions=jnp.zeros((), int),
        gradients=jnp.zeros((), int),
        position=position,
        log_density=log_density,
        gradient=gradient,
        inverse_mass=jnp.ones_like(position),
        tuning=jnp.array(tuning._replace(log_step_size=tuning.mu), float),
    )


def advance(log_density: Callable[[Vector], Scalar], chain: Chain) -> tuple[Chain, Transition]:
    """One transition. The first `WARM_UP` also tune the step size."""
    warming = chain.transitions < WARM_UP
    tuning = DualAveragingAdaptationState(*chain.tuning)
    state, info = blackjax.nuts.build_kernel()(
        jax.random.fold_in(jax.random.wrap_key_data(chain.key), chain.transitions),
        HMCState(chain.position, chain.log_density, chain.gradient),
        log_density,
        jnp.where(warming, jnp.exp(tuning.log_step_size), _tuned(tuning)),
        chain.inverse_mass,
        _MOST_DOUBLINGS,
    )
    chain = chain._replace(
        transitions=chain.transitions + 1,
        gradients=chain.gradients + info.num_integration_steps,
        position=state.position,
        log_density=state.logdensity,
        gradient=state.logdensity_grad,
        tuning=jnp.where(warming, jnp.array(_tune(tuning, info.acceptance_rate)), chain.tuning),
    )
    return chain, Transition(
        position=state.position,
        gradient=state.logdensity_grad,
        log_density=state.logdensity,
        diverging=info.is_divergent,
        steps=info.num_integration_steps,
        acceptance_rate=info.acceptance_rate,
        energy=info.energy,
    )
