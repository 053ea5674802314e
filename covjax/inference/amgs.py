"""Adaptive Metropolis with global scaling, in blocks (Birrell et al., arXiv:2408.04178).

A density is given as the log-likelihood of each of its parts and the log-prior of each coordinate.
Each part may have a block of its own, on which no other part depends; those blocks move together,
for one evaluation. The shared block then moves against everything.

Adaptation stops early, as in that paper: a block adapts once a batch, and only while its acceptance
is outside a narrow band. Where the paper starts from a small diagonal covariance, the caller may
give a better one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

BATCH = 100
TARGET_ACCEPTANCE = 0.234
_BAND = (0.225, 0.245)
_DECAY = 0.6
_BEST_STEP = 2.38

Position = Float[Array, "coordinate"]
Density = Callable[[Position], tuple[Float[Array, "part"], Position]]


class Blocks(NamedTuple):
    """Blocks of one size: one for each part, or else one that all parts share."""

    members: Int[Array, "block member"]
    mean: Float[Array, "block member"]
    covariance: Float[Array, "block member member"]
    log_scale: Float[Array, "block"]


class State(NamedTuple):
    key: UInt32[Array, "2"]
    batches: Int[Array, ""]
    position: Position
    log_likelihoods: Float[Array, "part"]
    log_priors: Position


class Chain(NamedTuple):
    state: State
    own: Blocks
    shared: Blocks


class Batch(NamedTuple):
    chain: Chain
    acceptance_rate: Float[Array, ""]
    """The mean over the batch and the blocks."""


def init(
    key: PRNGKeyArray,
    position: Position,
    density: Density,
    own: Int[np.ndarray, "part member"],
    covariance: Float[np.ndarray, "coordinate coordinate"] | None = None,
) -> Chain:
    """Coordinates that are not some part's `own` are shared. `covariance` guesses the density's."""
    precision = None if covariance is None else np.linalg.inv(covariance)

    def blocks(members: np.ndarray) -> Blocks:
        mean, size = jnp.asarray(position)[members], members.shape[1]
        if precision is None:
            spread = 0.01 * jnp.where(mean == 0, 1, jnp.abs(mean))[..., None] * jnp.eye(size)
            return Blocks(jnp.asarray(members), mean, spread, jnp.zeros(len(members)))
        spread = jnp.asarray(np.linalg.inv(precision[members[:, :, None], members[:, None]]))
        log_scale = jnp.full(len(members), np.log(_BEST_STEP**2 / max(size, 1)), float)
        return Blocks(jnp.asarray(members), mean, spread, log_scale)

    state = State(jax.random.key_data(key), jnp.zeros((), int), position, *density(position))
    return Chain(state, blocks(own), blocks(np.setdiff1d(np.arange(len(position)), own)[None]))


def advance(
    density: Density, chain: Chain, adapt: bool | Array, well_shaped: bool = False
) -> Batch:
    """`BATCH` iterations. Draws are the density's only once `adapt` stays false.

    The covariance of a `well_shaped` chain changes slowly, lest a few batches' noise spoil it.
    """
    state, *groups = chain
    key = jax.random.fold_in(jax.random.wrap_key_data(state.key), state.batches)
    moving = [index for index, blocks in enumerate(groups) if blocks.members.size]
    roots = {index: _root(groups[index]) for index in moving}

    def iteration(state: State, key: PRNGKeyArray) -> tuple[State, Any]:
        rates = {}
        for index in moving:
            members, own_key = groups[index].members, jax.random.fold_in(key, index)
            state, rates[index] = _move(density, own_key, state, members, roots[index])
        return state, (state.position, rates)

    state, history = jax.lax.scan(iteration, state, jax.random.split(key, BATCH))
    positions, rates = history
    state = state._replace(batches=state.batches + 1)
    gain = adapt * (state.batches + 1.0) ** -_DECAY
    for index in moving:
        groups[index] = _adapted(groups[index], positions, rates[index].mean(0), gain, well_shaped)
    return Batch(Chain(state, *groups), jnp.hstack(list(rates.values())).mean())


def _root(blocks: Blocks) -> Float[Array, "block member member"]:
    root = jnp.linalg.cholesky(blocks.covariance)
    padded = jnp.linalg.cholesky(blocks.covariance + 1e-6 * jnp.eye(root.shape[-1]))
    root = jnp.where(jnp.isfinite(root).all((1, 2), keepdims=True), root, padded)
    return jnp.exp(blocks.log_scale / 2)[:, None, None] * root


def _move(
    density: Density, key: PRNGKeyArray, state: State, members: Array, root: Array
) -> tuple[State, Float[Array, "block"]]:
    step_key, accept_key = jax.random.split(key)
    steps = jnp.einsum("bij,bj->bi", root, jax.random.normal(step_key, members.shape))
    proposed = state.position.at[members].add(steps)
    log_likelihoods, log_priors = density(proposed)
    gain = (log_likelihoods - state.log_likelihoods).reshape(len(members), -1).sum(1)
    gain += (log_priors - state.log_priors)[members].sum(1)
    rate = jnp.where(jnp.isfinite(gain), jnp.exp(jnp.minimum(gain, 0)), 0)
    taken = jax.random.uniform(accept_key, rate.shape) < rate
    moved = jnp.zeros(len(proposed), bool).at[members].set(taken[:, None])
    return state._replace(
        position=jnp.where(moved, proposed, state.position),
        log_likelihoods=jnp.where(taken, log_likelihoods, state.log_likelihoods),
        log_priors=jnp.where(moved, log_priors, state.log_priors),
    ), rate


def _adapted(
    blocks: Blocks,
    positions: Float[Array, "iteration coordinate"],
    rate: Array,
    gain: Array,
    well_shaped: bool,
) -> Blocks:
    gain = gain * ((rate <= _BAND[0]) | (rate >= _BAND[1]))
    # A batch holds about 30 / size effective draws, and a covariance needs some 10 * size.
    reshaping = jnp.minimum(gain, 3 / blocks.members.shape[1] ** 2) if well_shaped else gain
    apart = positions[:, blocks.members] - blocks.mean
    spread = jnp.einsum("tbi,tbj->bij", apart, apart) / len(apart)
    return blocks._replace(
        mean=blocks.mean + gain[:, None] * apart.mean(0),
        covariance=blocks.covariance + reshaping[:, None, None] * (spread - blocks.covariance),
        log_scale=blocks.log_scale + gain * (rate - TARGET_ACCEPTANCE),
    )
