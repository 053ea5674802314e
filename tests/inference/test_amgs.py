from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from covjax.inference import amgs

# Two parts, each with two coordinates of its own, and a fifth coordinate that both depend on.
OWN = np.array([[0, 1], [2, 3]])
PART = np.linalg.inv([[1, 0.8, 0.5], [0.8, 1, 0.3], [0.5, 0.3, 4]])
MEAN = np.array([1.0, -2, 3, 0, 5])


def density(position):
    apart = position - MEAN
    by_part = jnp.column_stack([apart[OWN], jnp.full(2, apart[4])])
    return -jnp.einsum("pi,ij,pj->p", by_part, PART, by_part) / 2, -(apart**2) / 18


@pytest.mark.parametrize("own", [OWN, OWN[:, :0]], ids=["in blocks", "all shared"])
def test_a_correlated_gaussian_is_recovered_at_the_target_acceptance(own):
    precision = np.eye(5) / 9
    for members in ([0, 1, 4], [2, 3, 4]):
        precision[np.ix_(members, members)] += PART
    expected = np.linalg.inv(precision)

    def batches(chain, adapt, count):
        def one(chain, _):
            chain, rate = amgs.advance(density, chain, adapt)
            return chain, (chain.state.position, rate)

        return jax.lax.scan(one, chain, length=count)

    run = jax.jit(partial(batches, count=3000))
    tuned, _ = run(amgs.init(jax.random.key(0), jnp.ones(5), density, own), True)
    last, (draws, rates) = run(tuned, False)
    assert rates.mean() == pytest.approx(0.234, abs=0.015)
    np.testing.assert_allclose(draws.mean(0), MEAN, atol=0.1)
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.12)
    np.testing.assert_array_equal(last.shared.covariance, tuned.shared.covariance)


def test_adapting_spoils_a_good_covariance_unless_it_is_known_to_be_good():
    size = 30

    def normal(position):
        return -(position @ position)[None] / 2, jnp.zeros(size)

    start_key, key = jax.random.split(jax.random.key(0))
    start = amgs.init(key, jax.random.normal(start_key, (size,)), normal, OWN[:1, :0], np.eye(size))

    def adapted(well_shaped):
        def one(chain, _):
            return amgs.advance(normal, chain, True, well_shaped)

        tuned, rates = jax.lax.scan(one, start, length=250)
        return np.linalg.cond(tuned.shared.covariance[0]), rates[100:].mean()

    unevenness, rate = adapted(True)
    assert rate == pytest.approx(0.234, abs=0.015)
    assert unevenness < 5 < adapted(False)[0]
