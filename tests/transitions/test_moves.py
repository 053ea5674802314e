import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from covjax.errors import InputError
from covjax.transitions.moves import MEAN, random_moves
from covjax.transitions.uniforms import random_bits, seed_from

samplers = pytest.mark.parametrize("sampler", ["fast", "exact"])


def draws(sampler, function, runs=4000):
    keys = jax.random.split(jax.random.key(0), runs)
    return jax.jit(jax.vmap(lambda key: function(random_moves(key, sampler))))(keys)


def test_means_branch_conditionally_and_have_gradients():
    assert np.allclose(MEAN.branch(jnp.array(100.0), [0.2, 0.5]), [20, 40, 40])
    assert jax.grad(lambda p: MEAN.binomial(jnp.array(7.0), p))(0.0) == 7


@samplers
def test_branches_conserve_people_and_have_the_right_moments(sampler):
    n = jnp.array([[0.0, 1, 30, 6e7 + 1]] * 3)
    first, second = jnp.array([[0.2], [1], [0]]), jnp.array([[0.75], [0.5], [1]])
    parts = np.array(draws(sampler, lambda moves: moves.branch(n, [first, second])))
    assert (parts.sum(0) == n).all()
    assert ((parts >= 0) & (parts == np.round(parts))).all()
    share = np.array(MEAN.branch(jnp.ones_like(n), [first, second]))
    variance = n * share * (1 - share)
    assert (np.abs(parts.mean(1) - n * share) <= 4 * np.sqrt(variance / 4000)).all()
    assert np.allclose(parts.var(1), variance, rtol=0.12)


@samplers
def test_a_fraction_moves_by_its_mean(sampler):
    n = jnp.array([0.5, 2.5], jnp.float32)
    moved = draws(sampler, lambda moves: moves.binomial(n, 0.75))
    assert moved.dtype == n.dtype
    assert set(np.unique(moved[:, 0])) == {0.375}
    assert set(np.unique(moved[:, 1])) == {0.375, 1.375, 2.375}


@samplers
def test_calls_and_cells_are_independent(sampler):
    means = jnp.array([0.5, 40.0, 40.0, 3000.0])
    counts = draws(sampler, lambda moves: jnp.append(moves.poisson(means), moves.poisson(means)))
    assert np.allclose(counts.mean(0), np.tile(means, 2), rtol=0.01, atol=0.05)
    assert np.abs(np.corrcoef(counts.T) - np.eye(8)).max() < 0.06


def test_a_batch_draws_what_its_members_draw_alone():
    keys = jax.random.split(jax.random.key(1), 3)
    draw = jax.jit(lambda key: random_moves(key).binomial(jnp.full((2, 17), 50.0), 0.3))
    assert (jax.vmap(draw)(keys) == jnp.stack([draw(key) for key in keys])).all()


@pytest.mark.parametrize("axis", [0, 1], ids=["keys", "cells"])
@pytest.mark.parametrize("lag", [1, 2, 17, 256])
def test_bits_of_neighbouring_keys_and_cells_are_jointly_uniform(axis, lag):
    keys = jax.vmap(jax.random.key)(jnp.arange(1024))
    bits = np.asarray(jax.vmap(lambda key: random_bits(seed_from(key), 0, 1024))(keys))
    pairs = (bits >> 27) * 32 + (np.roll(bits, lag, axis) >> 27)
    assert 1e-4 < stats.chisquare(np.bincount(pairs.ravel())).pvalue < 1 - 1e-4


def test_an_unknown_sampler_is_refused():
    with pytest.raises(InputError, match="did you mean 'exact'"):
        random_moves(jax.random.key(0), "exakt")
