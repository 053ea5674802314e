"""blackjax's NUTS, for a posterior that is already close to a standard normal.

One kernel serves warm-up and sampling, so the gradient is compiled once. A draw depends only on
its chain's key and its number, not on how the run is cut into batches.
"""

from collections.abc import Callable
from typing import NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.mcmc.hmc import HMCState
from blackjax.mcmc.metrics import Metric, default_metric
from jaxtyping import Array, Bool, Float, Int, UInt32

Scalar = Float[Array, ""]
Vector = Float[Array, "coordinate"]

WARM_UP = 100
USUAL_ACCEPTANCE, CAUTIOUS_ACCEPTANCE = 0.87, 0.94
_MOST_DOUBLINGS = 8
_LONGEST_WIDENED_STEP = 0.45
_SHORTENING = 0.6


class Chain(NamedTuple):
    """All that a chain's next draw depends on."""

    key: UInt32[Array, "2"]
    transitions: Int[Array, ""]
    """How many it has made, warm-up included."""
    gradients: Int[Array, ""]
    position: Vector
    log_density: Scalar
    gradient: Vector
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
    start_tuning, *_ = dual_averaging_adaptation(USUAL_ACCEPTANCE)
    tuning = start_tuning(0.1 * len(position) ** -0.25)
    return Chain(
        key=jax.random.key_data(key),
        transitions=jnp.zeros((), int),
        gradients=jnp.zeros((), int),
        position=position,
        log_density=log_density,
        gradient=gradient,
        tuning=jnp.array(tuning._replace(log_step_size=tuning.mu), float),
    )


def shortened(tuning: Float[np.ndarray, "chain 5"]) -> Float[np.ndarray, "chain 5"]:
    """Tuned chains' `tuning`, with shorter steps."""
    state = DualAveragingAdaptationState(*tuning.T)
    shorter = state.log_step_size_avg + np.log(_SHORTENING)
    return np.stack(state._replace(log_step_size=shorter, log_step_size_avg=shorter), axis=1)


def _metric(widths: Vector, short: Bool[Array, ""]) -> Metric:
    """A diagonal metric. A `short` trajectory also ends once it has turned a right angle.

    A whole U-turn carries a normal draw to about its mirror image, which tells little about the
    spread. Short ones in between halve the gradients that R-hat needs.
    """
    plain = default_metric(widths**2)

    def has_turned(left: Vector, right: Vector, *others: Vector, **named: Vector) -> Array:
        return plain.check_turning(left, right, *others, **named) | (short & (left @ right < 0))

    return plain._replace(check_turning=has_turned)


def advance(
    log_density: Callable[[Vector], Scalar],
    chain: Chain,
    acceptance: float = USUAL_ACCEPTANCE,
    widths: Vector | float = 1.0,
) -> tuple[Chain, Transition]:
    """One transition. The first `WARM_UP` also tune the step size, for this mean `acceptance`.

    After that, steps are up to `widths` times as long along each coordinate, if they are short.
    """
    _, tune, tuned_step = dual_averaging_adaptation(acceptance)
    warming = chain.transitions < WARM_UP
    tuning = DualAveragingAdaptationState(*chain.tuning)
    step = jnp.where(warming, jnp.exp(tuning.log_step_size), tuned_step(tuning))
    # Tuning with the widths would only shorten every step to pay for them.
    widths = jnp.clip(
        widths, max=jnp.where(warming, 1, jnp.maximum(_LONGEST_WIDENED_STEP / step, 1))
    )
    state, info = blackjax.nuts.build_kernel()(
        jax.random.fold_in(jax.random.wrap_key_data(chain.key), chain.transitions),
        HMCState(chain.position, chain.log_density, chain.gradient),
        log_density,
        step,
        _metric(widths * jnp.ones_like(chain.position), short=chain.transitions % 2 == 1),
        _MOST_DOUBLINGS,
    )
    tuned = tune(tuning, info.acceptance_rate)
    chain = chain._replace(
        transitions=chain.transitions + 1,
        gradients=chain.gradients + info.num_integration_steps,
        position=state.position,
        log_density=state.logdensity,
        gradient=state.logdensity_grad,
        tuning=jnp.where(warming, jnp.array(tuned), chain.tuning),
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
