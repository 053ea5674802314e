"""A problem's compiled functions. Data are arguments, so regions and assumption sets share them."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key, PyTree

from covjax.kernels import with_loops_as_kernels
from covjax.models.pathways.counts import stack_counts
from covjax.models.pathways.inputs import Inputs
from covjax.models.pathways.layout import Layout, Smoothing
from covjax.models.pathways.timeline import Randomness, run
from covjax.observation.panel import Panel, expectation, from_the_start, log_likelihoods
from covjax.studies.priors import JointPrior
from covjax.studies.values import fill

Vector = Float[Array, "parameter"]
Counts = Float[Array, "day quantity group"]
ByObservation = Float[Array, "day series"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bound:
    """A problem as arrays, with gaps where the fitted parameters go."""

    layout: Layout = field(metadata={"static": True})
    prior: JointPrior = field(metadata={"static": True})
    inputs: PyTree
    panels: PyTree

    def inputs_at(self, parameters: Vector) -> Inputs:
        return fill(self.inputs, parameters)

    def panels_at(self, parameters: Vector) -> tuple[Panel, ...]:
        return fill(self.panels, parameters)


def _counts(bound: Bound, parameters: Vector) -> Counts:
    return stack_counts(*run(bound.inputs_at(parameters), bound.layout))


@jax.jit(static_argnames="randomness")
def daily_counts(
    bound: Bound,
    parameters: Vector,
    keys: Key[Array, "day"] | None = None,
    randomness: Randomness | None = None,
) -> Counts:
    if keys is None:
        return with_loops_as_kernels(_counts)(bound, parameters)
    return stack_counts(*run(bound.inputs_at(parameters), bound.layout, keys, randomness))


@jax.jit
def pointwise_log_likelihood(bound: Bound, parameters: Vector, counts: Counts) -> ByObservation:
    panels = bound.panels_at(parameters)
    return jnp.hstack([log_likelihoods(panel, from_the_start(panel, counts)) for panel in panels])


@jax.jit
def expected_observations(
    bound: Bound, parameters: Vector, counts: Counts
) -> tuple[ByObservation, Float[Array, "series"]]:
    """Each observation's mean or probability, and each series' dispersion."""
    panels = bound.panels_at(parameters)
    expected = [expectation(panel, from_the_start(panel, counts)) for panel in panels]
    return jnp.hstack(expected), jnp.hstack([panel.dispersion for panel in panels])


def _log_likelihood(bound: Bound, parameters: Vector) -> Float[Array, ""]:
    counts = _counts(bound, parameters)
    return pointwise_log_likelihood(bound, parameters, counts).sum()


_value = jax.jit(with_loops_as_kernels(_log_likelihood))
_value_and_gradient = jax.jit(with_loops_as_kernels(jax.value_and_grad(_log_likelihood, argnums=1)))


@jax.custom_jvp
def log_likelihood(bound: Bound, parameters: Vector) -> Float[Array, ""]:
    """The expectation model's log-likelihood, differentiable in `parameters` alone."""
    return _value(bound, parameters)


@log_likelihood.defjvp
def _slope(primals: tuple[Bound, Vector], tangents: tuple[Bound, Vector]) -> tuple[Array, Array]:
    # Taking the gradient first lets its backward loops become kernels too.
    value, gradient = _value_and_gradient(*primals)
    return value, gradient @ tangents[1]


def log_prior(bound: Bound, position: Vector) -> Float[Array, ""]:
    """The prior's log-density in unconstrained coordinates."""
    prior = bound.prior
    return prior.log_density(prior.constrain(position)) + prior.log_jacobian(position)


def log_posterior(
    bound: Bound, position: Vector, smoothing: Smoothing = "slope"
) -> Float[Array, ""]:
    """The expectation model's log-density in unconstrained coordinates, less its evidence.

    By default its value is exact and its slope smoothed, which leaves Hamiltonian samplers exact.
    """
    bound = replace(bound, layout=replace(bound.layout, smoothed_seeding=smoothing))
    return log_likelihood(bound, bound.prior.constrain(position)) + log_prior(bound, position)


@jax.jit
def log_posterior_and_gradient(bound: Bound, position: Vector) -> tuple[Float[Array, ""], Vector]:
    """With the value smoothed too, by a hair: for finding the mode and shaping proposals."""
    return jax.value_and_grad(log_posterior, argnums=1)(bound, position, "value")
