"""The fast sampler's distribution, found by feeding it evenly spaced bits: no sampling error."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from covjax.transitions.inversion import binomial_quantile, poisson_quantile, signed_probability

POINTS = 2**20
EVEN = (np.arange(POINTS, dtype=np.uint32) << 12) + 2**11
EXTREME = np.array([0, 1, 2, 255, 2**31 - 1, 2**31, 2**32 - 256, 2**32 - 2, 2**32 - 1], np.uint32)
SIZES = [1, 2, 3, 5, 6, 7, 8, 10, 13, 20, 50, 1000, 100_000, 2**24 + 1, 60_000_000]
MEANS = [0.01, 0.5, 2, 2.99, 3.01, 3.5, 5, 20]
PROBABILITIES = [0.001, 0.1, 0.3, 0.5, 0.51, 0.9, 1 - 1e-7]
LARGEST_DISTANCE = 0.002


@jax.jit
def binomial(bits, n, p):
    return binomial_quantile(bits, signed_probability(jnp.asarray(p, float)), jnp.asarray(n, float))


def distance(counts, exact):
    """Total variation distance: the mass that the draws have and the exact law has not."""
    counts = np.asarray(counts).astype(int)
    shares = np.bincount(counts - counts.min()) / counts.size
    return np.maximum(shares - exact.pmf(counts.min() + np.arange(len(shares))), 0).sum()


@pytest.mark.parametrize("n", SIZES)
def test_binomial_is_close_to_exact(n):
    # Millions of trials spread over so many counts that they need a finer grid of bits.
    bits = EVEN if n < 10**6 else (np.arange(2**23, dtype=np.uint32) << 9) + 2**8
    for p in PROBABILITIES + [mean / n for mean in MEANS if mean < n]:
        counts = binomial(bits if n * p * (1 - p) > 10**4 else EVEN, n, p)
        assert distance(counts, stats.binom(n, p)) < LARGEST_DISTANCE, p
        assert counts.mean() == pytest.approx(n * p, rel=6e-4, abs=2 / POINTS), p


@pytest.mark.parametrize("mean", [0, *MEANS, 90, 5000])
def test_poisson_is_close_to_exact(mean):
    counts = jax.jit(poisson_quantile)(EVEN, jnp.asarray(mean, float))
    assert distance(counts, stats.poisson(mean)) < LARGEST_DISTANCE


def test_extreme_bits_give_plausible_whole_numbers():
    n = np.array([0, *SIZES], float)[:, None, None]
    p = np.array([0, 1e-300, 1e-12, 5e-8, *PROBABILITIES, 1 - 1e-16, 1])[:, None]
    counts = np.asarray(binomial(EXTREME, n, p))
    assert (counts == np.round(counts)).all()
    assert ((counts >= 0) & (counts <= n)).all()
    assert (np.abs(counts - n * p) <= 6.5 * np.sqrt(n * p * (1 - p)) + 8).all()
    assert (counts[:, 0] == 0).all()
    assert (counts[:, -1] == n[:, 0]).all()


@pytest.mark.parametrize("p", [1e-8, 1e-6])
def test_rare_events_keep_their_probability(p):
    lowest = np.arange(2**14, dtype=np.uint32)
    assert binomial(lowest, 1, p).sum() / 2**32 == pytest.approx(p, abs=2**-31)
    assert (1 - binomial(lowest, 1, 1 - p)).sum() / 2**32 == pytest.approx(p, abs=2**-31)
