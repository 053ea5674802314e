"""The stage of a fit that samples by adaptive Metropolis in blocks. It keeps a draw a batch."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from covjax.inference import amgs
from covjax.inference.straightening import Straightening
from covjax.runs.journal import Journal
from covjax.studies import density
from covjax.studies.density import Bound, Vector
from covjax.studies.joint import parts_of
from covjax.studies.problem import Problem

ADAPTING_BATCHES = 1_000
_SHARE_AFTER_A_RUN = 4


class BlockDraws(NamedTuple):
    parameters: Float[np.ndarray, "draw parameter"]
    log_density: Float[np.ndarray, "draw"]
    acceptance_rate: Float[np.ndarray, "draw"]


class _Draw(NamedTuple):
    state: amgs.State
    parameters: Vector
    acceptance_rate: Array


def _density(bound: Bound, position: Vector) -> tuple[Float[Array, "region"], Vector]:
    by_region = density.log_likelihood_by_region(bound, bound.prior.constrain(position))
    return by_region, bound.prior.log_terms(position)


@jax.jit
def _advance(bound: Bound, chain: amgs.Chain, adapt: bool) -> tuple[amgs.Batch, Vector]:
    batch = amgs.advance(partial(_density, bound), chain, adapt)
    return batch, bound.prior.constrain(batch.chain.state.position)


def adapt(
    problem: Problem,
    straightening: Straightening,
    seed: int,
    number: int,
    journal: Journal,
    shorter: bool = False,
) -> amgs.Chain:
    """Start the chain with this number near the mode, and tune it."""
    batches, bound = ADAPTING_BATCHES // (_SHARE_AFTER_A_RUN if shorter else 1), problem.bound
    journal.report("adaptation", 0, batches, "compiling")
    start_key, key = jax.random.split(jax.random.fold_in(jax.random.key(seed), number))
    position = straightening.position(jax.random.normal(start_key, straightening.centre.shape))
    regional = [not problem.study.is_shared(name) for name in parts_of(problem)[0].parameter_names]
    members = np.arange(len(position))[None] if bound.members is None else np.asarray(bound.members)
    scale = np.asarray(straightening.linear_scale)
    chain = amgs.init(
        key, position, partial(_density, bound), members[:, regional], scale @ scale.T
    )
    for done in range(1, batches + 1):
        chain, rate = journal.step(lambda at=chain: _advance(bound, at, True)[0], amgs.Batch)  # type: ignore[misc]
        journal.report("adaptation", done, batches, f"{rate:.0%} accepted")
    return chain


def sample(
    problem: Problem, chain: amgs.Chain, draws: int, journal: Journal
) -> tuple[amgs.Chain, BlockDraws]:
    """Continue a tuned chain."""

    def draw() -> _Draw:
        batch, parameters = _advance(problem.bound, chain, False)
        return _Draw(batch.chain.state, parameters, batch.acceptance_rate)

    rows = []
    for done in range(1, draws + 1):
        state, parameters, rate = journal.step(draw, _Draw)
        chain = chain._replace(state=state)
        rows.append((parameters, state.log_likelihoods.sum() + state.log_priors.sum(), rate))
        journal.report("block sampling", done, draws)
    return chain, BlockDraws(*map(np.stack, zip(*rows, strict=True)))
