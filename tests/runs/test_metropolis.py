"""Block chains in either kind of coordinates."""

from functools import partial

import jax
import numpy as np
import pytest

from covjax.inference import amgs
from covjax.runs import metropolis
from covjax.runs.expectation import fit_mode
from covjax.runs.journal import Journal
from covjax.studies import density


@pytest.mark.slow
def test_a_stored_chain_of_one_region_stays_in_unconstrained_coordinates(tiny_problem, monkeypatch):
    monkeypatch.setattr(metropolis, "ADAPTING_BATCHES", 8)
    bound, shape = tiny_problem.bound, fit_mode(tiny_problem, 0, Journal()).straightening
    target, size = jax.jit(partial(metropolis._density, bound)), len(shape.origin)
    covariance = shape.linear_scale @ shape.linear_scale.T
    stored = amgs.init(jax.random.key(0), shape.origin, target, np.arange(size)[None], covariance)
    earlier = Journal()
    earlier.step(lambda: amgs.advance(target, stored, True), amgs.Batch)

    chain = metropolis.adapt(tiny_problem, shape, 0, 0, Journal(entries=earlier.entries))
    assert (chain.straightened, chain.state.batches) == (None, 8)
    chain, made = metropolis.sample(tiny_problem, shape, chain, 3, Journal())
    np.testing.assert_allclose(made.parameters[-1], bound.prior.constrain(chain.state.position))
    expected = density.log_likelihood(bound, made.parameters[-1])
    assert chain.state.log_likelihoods.sum() == pytest.approx(expected)
